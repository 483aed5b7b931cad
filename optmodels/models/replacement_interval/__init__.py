"""A preventive replacement age and an order quantity."""

from optmodels.models.replacement_interval.problem import ReplacementInterval

__all__ = ["ReplacementInterval"]
