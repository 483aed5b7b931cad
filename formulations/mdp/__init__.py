"""Markov decision processes, their two linear programs, and dynamic programming.

Everything here maximises reward. A cost is stored as a negative reward, and `Process.reward_sign` turns it back.
A *choice* is a deterministic policy: the number of one pair for each state. A *policy* gives every pair
its probability.
"""
