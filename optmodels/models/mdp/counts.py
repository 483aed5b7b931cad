"""Transitions that were counted, in place of probabilities."""

import unicodedata
from collections.abc import Callable

import numpy as np

from optmodels.files import reading
from optmodels.files.columns import Column
from optmodels.files.tables import Table
from solvers.program import Floats

# From this many observations, a probability of one half has a standard error of about 0.1.
_ENOUGH = 25
_MOST_NAMED = 5


def check_unreached(table: Table, state: Column, next_state: Column) -> None:
    """Counts have no sum to check, so a misspelt state would take its row from its pair without a word."""
    reached = set(next_state.used().distinct)
    by_spelling = {_spelling(name): name for name in reached}
    unreached = state.where(lambda name: name not in reached)
    table.refuse(
        unreached & state.where(lambda name: _spelling(name) in by_spelling),
        "state",
        lambda row: f"nothing leads to '{state[row]}'. Write '{by_spelling[_spelling(state[row])]}', or rename it.",
    )
    if unreached.any():
        row = int(unreached.argmax())
        reading.notice(f"{table.place([row])}: nothing leads to the state {state[row]!r}. Check its spelling.")


def _spelling(name: object) -> str:
    return unicodedata.normalize("NFKC", str(name)).casefold().rstrip(".,;: ")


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
