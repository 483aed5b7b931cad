"""Work out a model's memory before building it, and refuse at once what cannot fit."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import psutil

from solvers.errors import InputError

GIGABYTE = 2**30
MOST_ENTRIES = 2**31 - 1  # the solvers, and our matrices, index with 32 bits
MOST_EPOCHS = 100_000
_TOUCHED = 0.6  # of the address space that a solver reserves, the share that it uses


class _Bytes(NamedTuple):
    state: int
    pair: int
    entry: int


# Peak bytes, fitted to measured runs of the built-in models and of random sparse MDPs.
_BYTES = {
    "iteration": _Bytes(100, 70, 14),
    "epochs": _Bytes(100, 70, 14),
    "decomposition": _Bytes(200, 200, 30),
    "matrix": _Bytes(1000, 450, 100),
    "confirm": _Bytes(300, 250, 70),
    "blocks": _Bytes(1000, 450, 100),
    "pyomo": _Bytes(2500, 1300, 300),
}
_REPEATED = _Bytes(70, 20, 0)
_ADVICE = {
    "epochs": 'The route "epochs" would fit.',
    "decomposition": 'The route "decomposition" would fit.',
    "iteration": 'The method "policy-iteration" would fit.',
}


@dataclass(frozen=True)
class Size:
    states: int
    pairs: int
    entries: int  # stored transition probabilities
    drivers: str  # the keys that make it so
    repeats: bool = False  # whether every epoch shares one table, which only an LP has to write out

    def memory(self, route: str) -> int:
        each = _REPEATED if self.repeats and route in ("iteration", "epochs") else _BYTES[route]
        return each.state * self.states + each.pair * self.pairs + each.entry * self.entries

    def fits(self, route: str) -> bool:
        indexed = self.pairs + (self.entries if route not in ("iteration", "epochs") or not self.repeats else 0)
        return indexed <= MOST_ENTRIES and self.memory(route) <= available_memory()

    def require(self, route: str, *alternatives: str) -> None:
        if not self.fits(route):
            advice = next((_ADVICE[other] for other in alternatives if self.fits(other)), "No route would fit.")
            what = f"{self.states:,} states and {self.pairs:,} state-action pairs"
            raise too_large(what, self.memory(route), self.drivers, advice)


def require_memory(what: str, needed: int, drivers: str) -> None:
    if needed > available_memory():
        raise too_large(what, needed, drivers)


def too_large(what: str, needed: int, drivers: str, advice: str = "") -> InputError:
    return InputError(
        f"The model is too large: {what} would take about {needed / GIGABYTE:,.1f} GB, and "
        f"{available_memory() / GIGABYTE:,.1f} GB is available. Its size is driven by {drivers}. {advice}".strip()
    )


def available_memory() -> int:
    """The least that the machine, a container's limit and `ulimit -v` leave to this process."""
    process = psutil.Process()
    limits = [psutil.virtual_memory().available + process.memory_info().rss]
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(AttributeError):  # there is no such limit on Windows or macOS
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
            limits.append(int(_TOUCHED * (cap - process.memory_info().vms)) + process.memory_info().rss)
    return int(min(limits))
