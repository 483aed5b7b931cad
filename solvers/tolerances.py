"""Every tolerance of this package."""

# What we verify. Each is relative to the terms of one row or column, so no choice of units can change a verdict.

# The largest residual that we accept.
VERIFIED = 1e-9

# A row that is broken by more than a solver's own absolute tolerance must meet this stricter one.
SOLVERS_OWN = 1e-7
STRICT = 1e-12

# A residual above this is accepted only after an attempt to refine it away.
ACCURATE = 1e-11

# The rounding error of a sum: a few dozen units in the last place.
ROUNDING = 1e-14

# The largest residual in a nonlinear row, where nothing can be refined; and in a normwise verdict (see `Settings`).
ROUGH = 1e-6

# A search has closed its gap if its bound is this close to the objective, against the objective's terms.
CLOSED_GAP = 1e-9

# A nonlinear search cannot close a gap below about ten times its feasibility tolerance, and would never end.
NONLINEAR_GAP = 1e-7

# Columns that live far from zero.

# From here on, a value is far. Below it, `ROUNDING` of a value is less than the solvers' own tolerances.
FAR = 1e5

# The rounding error that a number picks up as the user computes it: a few units in the last place.
DATA_ROUNDING = 1e-15

# Floats hold every whole number up to this.
LARGEST_WHOLE = 2.0**53

# A number that needs no more than this many of a float's 53 bits is exact. One rounded number in 500 looks so too.
EXACT_BITS = 44

# A noisy bound is taken for a short decimal only if such decimals lie this many times the noise apart.
COINCIDENCE = 1e3

# However large the numbers, rounding never excuses more than this share of one step of an integer.
PART_OF_A_STEP = 0.05

# What we ask of the solvers. These are absolute, and apply to the scaled program.

# The solvers' default of 1e-7 lets an MDP's errors add up over hundreds of epochs.
FEASIBILITY = 1e-9
INTEGRALITY = 1e-9

# The search of a solver whose tolerances we cannot set may miss a gain of this share of the objective. It is GLPK's.
FOREIGN_SEARCH = 1e-7

# A given point is confirmed to this, once its largest value and its largest price are scaled to 1.
CONFIRMED = 1e-6

# The least that HiGHS allows. It drops matrix entries at or below this size.
SMALLEST_ENTRY = 1e-12

# HiGHS refuses a matrix entry above this.
LARGEST_ENTRY = 1e15

# Solvers read a bound or a cost from 1e20 up as infinite.
INFINITE = 1e19

# Scaling never lifts a cost above this.
LARGEST_SCALED = 1e13

# Light scaling leaves a row alone if its largest entry is within this factor of 1.
ROW_SPREAD = 1e4

# A solver's search is trusted to tell apart amounts that differ by up to this factor. It leaves a margin of
# several hundred over the solver's tolerances.
RESOLUTION = 2e6
