"""Every tolerance of this package."""

# Probabilities that sum this close to 1 are taken for rounded ones, and rescaled: three thirds as 0.333.
RESCALED_SUM = 1.000001e-3

# A rule works its probabilities out, so it gets less room. Single precision leaves 1e-7.
RULE_SUM = 1e-6

# A chance of ending below this keeps fewer than ten digits as 1 less the chance of going on.
RARE_ENDING = 1e-6
# If an action's duration discounts by less than this, the rounding of that discount shows in the values.
LEAST_DISCOUNTING = 1e-8

# The error allowed in one piece of a renewal function, relative to one plus the function's value there.
RENEWAL = 1e-11

# The error allowed in one panel of an integral over a lifetime, relative to the integral's natural size.
INTEGRAL = 1e-12

# A chance of failing, or of surviving, that is too small to show in any result.
NEGLIGIBLE = 1e-15

# A chance or an age below this has too few digits left to divide by.
UNDERFLOW = 1e-300

# A simplex search for a lifetime's parameters hands over to Newton's method at this distance.
SIMPLEX_SEARCH = 1e-7

# The best replacement age is found to this share of itself.
AGE = 1e-9

# An age must save at least this share of the cost of running to failure. Less may be an error of integration.
WORTH_REPLACING = 1e-9

# How far a level of goals may exceed the best that enumeration finds.
LEVEL = 1e-6

# In that enumeration, two levels this close are tied, and the next level decides.
SAME_LEVEL = 1e-12

# In a report: figures this close are spoken of as the same, and one this small beside the others is shown as 0.
SAME_FIGURE = 1e-6
SHOWN_AS_ZERO = 1e-12

# A figure that must suffice is raised by this share before it is printed to eight digits.
LAST_PRINTED_DIGIT = 1e-7
