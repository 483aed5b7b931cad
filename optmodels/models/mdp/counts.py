"""Transitions that were counted, in place of probabilities."""

from collections.abc import Callable

import numpy as np

from optmodels.files import reading
from solvers.program import Floats

# From this many observations, a probability of one half has a standard error of about 0.1.
_ENOUGH = 25
_MOST_NAMED = 5


def notice_few(source: str, seen: Floats, pair: Callable[[int], str]) -> None:
    """`seen` is how often each pair was observed, and `pair` names one."""
    few = np.flatnonzero(seen < _ENOUGH)
    few = few[np.argsort(seen[few], kind="stable")]
    if few.size:
        named = "; ".join(f"{pair(int(number))}: {seen[number]:g}" for number in few[:_MOST_NAMED])
        more = f"; and {len(few) - _MOST_NAMED:,} more" if len(few) > _MOST_NAMED else ""
        reading.notice(
            f"{source}: some pairs were seen fewer than {_ENOUGH} times, so their probabilities are rough "
            f"({named}{more}). The answer is exact only for those probabilities."
        )
