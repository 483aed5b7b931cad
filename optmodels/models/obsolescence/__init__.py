"""When to swap the rest of a fleet of obsolete units."""

from optmodels.models.obsolescence.problem import Obsolescence

__all__ = ["Obsolescence"]
