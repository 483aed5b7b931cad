"""Many assets that share limits."""

from optmodels.models.fleet.problem import Fleet

__all__ = ["Fleet"]
