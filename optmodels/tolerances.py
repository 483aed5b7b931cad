"""Every tolerance of this package."""

# Probabilities that sum this close to 1 are taken for rounded ones, and rescaled: three thirds as 0.333.
RESCALED_SUM = 1.000001e-3

# The error allowed in one piece of a renewal function, relative to one plus the function's value there.
RENEWAL = 1e-11

# The error allowed in one panel of an integral over a lifetime, relative to the integral's natural size.
INTEGRAL = 1e-12

# A chance of failing, or of surviving, that is too small to show in any result.
NEGLIGIBLE = 1e-15

# 2.1 / 0.3 is 7.000000000000001 in floating point, and must not be rounded up to 8.
WHOLE = 1e-9

# How far a level of goals may exceed the best that enumeration finds. The solver's lock is a tenth of this.
LEVEL = 1e-6
