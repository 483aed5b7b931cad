"""Maintenance and replacement with spare parts under technological change. The model itself is `rules.py`."""

from optmodels.models.spare_parts.problem import SpareParts

__all__ = ["SpareParts"]
