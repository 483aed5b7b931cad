"""The second methods, which check an answer on the MDP itself.

They are short, plain NumPy and SciPy on the process's own arrays. They call no LP, no compiled loop and no method of
`Stage` that computes, so a fault in whatever found the answer cannot also hide it.
"""
