"""Plain loops that Numba compiles, when the problem is large enough to be worth the wait.

The first compilation takes some seconds. It is cached on disk, and loading it then takes about half a second.
"""

import pickle
from collections.abc import Callable
from typing import Any

from formulations.mdp.stage import Stage

# Work is counted in transition probabilities, and a state is as much work as ten of them.
_STATE_WORK = 10
_WORTH_LOADING = 300_000
_PAIRS_WORTH_LOADING = 10_000
# Up to this size, a factorisation is about as quick as compiled sweeps.
_FEWEST_STATES = 600


def pays(stage: Stage) -> bool:
    """Whether a stage is large enough. That alone decides, so an answer never depends on what ran before."""
    return stage.size > _FEWEST_STATES and stage.transition.nnz + _STATE_WORK * stage.size >= _WORTH_LOADING


def pays_for_rounds(pairs: int) -> bool:
    """For loops that pass over all these pairs in each of many rounds."""
    return pairs >= _PAIRS_WORTH_LOADING


class Kernel:
    """Decorates a loop over arrays, which must call no other function of ours."""

    def __init__(self, loop: Callable[..., Any]) -> None:
        self.loop = loop
        self._machine_code: Any = None

    def compiled(self, *arguments: Any) -> Any:
        """Run the loop as machine code. A cache that cannot be read or written is done without."""
        if self._machine_code is None:
            self._machine_code = self._compile(cache=True)
        try:
            return self._machine_code(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):  # these come before the loop begins
            self._machine_code = self._compile(cache=False)
            return self._machine_code(*arguments)

    def _compile(self, *, cache: bool) -> Any:
        import numba

        try:
            return numba.njit(self.loop, cache=cache, nogil=True, error_model="numpy")
        except RuntimeError:  # neither the package's folder nor the user's can be written to
            return self._compile(cache=False)

    def suited_to(self, stage: Stage) -> Any:
        """For a loop that passes over the stage once, and so can be interpreted if the stage is small."""
        return self.compiled if pays(stage) or stage.transition.nnz >= _WORTH_LOADING else self.loop
