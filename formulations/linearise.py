"""Exact linear forms of nonlinear terms."""

from typing import Any

import pyomo.environ as pyo


def quotient(block: Any, numerator: Any, denominator: Any, *, largest: float, most: int) -> Any:
    """`numerator / denominator`, for a whole denominator in 1..`most` and a quotient in 0..`largest`.

    The denominator is written in bits b, and the quotient as `largest` times a share z in [0, 1]. Then
    z * denominator = sum 2^k z b_k, and each product v_k = z b_k is fixed by three inequalities.
    """
    block.places = pyo.RangeSet(0, most.bit_length() - 1)
    block.bit = pyo.Var(block.places, domain=pyo.Binary)
    block.share = pyo.Var(bounds=(0, 1))
    block.product = pyo.Var(block.places, bounds=(0, 1))

    block.expansion = pyo.Constraint(expr=sum(2**k * block.bit[k] for k in block.places) == denominator)
    block.division = pyo.Constraint(expr=sum(2**k * block.product[k] for k in block.places) == numerator / largest)
    block.below_bit = pyo.Constraint(block.places, rule=lambda b, k: b.product[k] <= b.bit[k])
    block.below_share = pyo.Constraint(block.places, rule=lambda b, k: b.product[k] <= b.share)
    block.above_both = pyo.Constraint(block.places, rule=lambda b, k: b.product[k] >= b.share + b.bit[k] - 1)
    return largest * block.share
