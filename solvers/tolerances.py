"""Every tolerance of this package. They apply to the scaled program, whose typical entry is near 1."""

# Asked of the solvers. Their default of 1e-7 lets an MDP's errors add up over hundreds of epochs.
FEASIBILITY = 1e-9
INTEGRALITY = 1e-9

# The least that HiGHS allows. It drops matrix entries at or below this size.
SMALLEST_ENTRY = 1e-12

# The largest relative residual or duality gap that we accept. First-order methods give about eight digits.
VERIFIED = 1e-6

# The least total violation that counts as proof of infeasibility: well clear of FEASIBILITY.
INFEASIBLE = 1e-8

# Scaling never lifts a number above this, since solvers read 1e20 as infinite and HiGHS refuses 1e15.
LARGEST_SCALED = 1e13

# A row is rescaled only if its largest entry is further than this factor from 1.
ROW_SPREAD = 1e4
