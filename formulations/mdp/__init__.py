"""Markov decision processes: the data, the checks, dynamic programming, the two LPs, and linking rows.

Everything here maximises reward. A cost is stored as a negative reward, and `Process.reward_sign` turns it back.

pair            A state with one of its allowed actions. Most arrays have an entry for each pair.
stage           One epoch's pairs, with their rewards and transitions. With no horizon there is only one.
stacked         All stages as one, in which the epoch is part of the state.
choice          A deterministic policy: for each state, the number of one pair.
policy          For each pair, the probability of taking its action in its state.
value           The best expected total from a state.
action value    The same from a pair: its reward, and then the value of wherever it leads.
occupancy       How often a policy uses a pair: discounted visits, or the long-run share of time.
gain, bias      The long-run average per period; and what starting in a state adds to it, in total.
end component   A set of states in which some policy can stay for ever.
linking row     A row that spans states, such as a limit, a goal or a row that an analyst has added.
Lagrangian      The MDP whose rewards are net of the linking rows' prices.
"""
