"""Why floating point may have failed on an MDP."""

import numpy as np

from formulations.mdp.process import Criterion, Process

# Values further apart than this leave too few digits for the smaller ones.
_WIDE_RANGE = 1e6


def numerical_cause(process: Process) -> str:
    """What in the data is likely to have defeated floating point, if anything."""
    sizes = np.abs(process.reward[process.reward != 0])
    if sizes.size and sizes.max() > _WIDE_RANGE * sizes.min() and not process.stages[0].has_rare_exits:
        return (
            f"The rewards or costs range from {sizes.min():.1e} to {sizes.max():.1e}, which strains double "
            "precision. Leave a forbidden action out instead of giving it a huge cost."
        )
    if process.criterion == Criterion.DISCOUNTED and 1 - process.discount < 10 / _WIDE_RANGE:
        return 'The discount is so close to 1 that the LP is nearly singular. Try criterion = "average".'
    if process.criterion in (Criterion.TOTAL, Criterion.AVERAGE):
        return "Some policy may take more steps to settle than double precision can count. Try a discount below 1."
    return ""
