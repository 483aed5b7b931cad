"""Every tolerance of this package. All are relative unless they say otherwise."""

# How far a row of probabilities may sum from 1. It is then rescaled. Single precision leaves 1e-7.
PROBABILITY_SUM = 1e-6

# Actions whose values are this close are tied, and the first listed wins. Rounding in a sum over a few
# thousand epochs stays below it, and choosing wrongly by this much at each of them stays below CHECK.
TIE = 1e-11

# Differences below this are rounding error: a few dozen units in the last place.
ROUNDING = 1e-14

# Two methods agree when they differ by no more than this at every state.
CHECK = 1e-7

# The error bound at which iteration stops. It is well inside CHECK, so that the check measures the LP.
ITERATION = 1e-9

# How closely a verified LP solution meets its rows and its prices. Smaller differences mean nothing.
SOLVED = 1e-9

# An action that lowers the gain by more than this share of the largest reward does so for good.
GAIN_LOSS = 1e-9

# The cost put on each step of a cycle that prices have made free, as a share of the largest reward.
TOLL = 1e-9

# 2.1 / 0.3 is 7.000000000000001 in floating point, and must not be rounded up to 8. This one is absolute.
WHOLE = 1e-9

# A probability below this loses too many digits when it is worked out as 1 less the others.
RARE = 1e-3

# A row of probabilities that lacks more than this (absolute) of 1 may end the process. Less is rounding.
ENDING = 1e-12

# A policy changes only for an action that is better by this share of the terms compared, which rounding cannot be.
IMPROVEMENT = 2e-14

# An error is measured against the value itself. Where rewards of both signs can cancel to nothing, it is measured
# against at least this share of the terms that cancel.
CANCELLED = 1e-4

# A value below this (absolute) counts as zero.
VANISHING = 1e-150

# An occupancy at or below this (absolute) is a solver's zero.
UNVISITED = 1e-12

# An occupancy above this (absolute) is one that the solver has resolved, being well clear of its tolerance.
RESOLVED = 1e-7

# Pricing stops when a new policy would gain less than this. The solver's pivots do the rest.
PRICING = 1e-12

# With many linking rows, pricing stops once the objective is proved to within this. It is well inside CHECK.
DECOMPOSED = 1e-9

# A goal is met if it is missed by no more than this share of its target.
MET = 1e-12

# Where a level of goals is locked by a row, the slack that it gets. A later level cannot really be infeasible,
# so each wider slack is tried only if the solver fails with the one before.
LOCKS = (0.0, 1e-10, 1e-8, 1e-6)

# The least such slack in a nonlinear program, whose level is known only to the solver's tolerance.
NONLINEAR_LOCK = 1e-8

# A level of goals forbids an action whose regret is above this. It allows for a little error in the prices.
REGRET = 1e-10

# An AHP matrix whose largest eigenvalue exceeds its order by less than this (absolute) is exactly consistent.
CONSISTENT = 1e-9

# How far from 1 the product of two opposite AHP judgements may be: 0.13 for 1/8 is 4% out.
RECIPROCAL = 0.05
# A corner of a trade-off stands out from its neighbours' chord by more than this share of the terms added up.
CORNER = 1e-10
