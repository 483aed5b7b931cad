"""What a limit or a goal asks of a number."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from types import MappingProxyType
from typing import Any

from formulations import tolerances
from solvers.errors import InputError

_RELATIONS = ("at_most", "at_least", "equal_to")
SENSES = ("min", "max")
_PENALTIES = {"at_most": (0, 1), "at_least": (1, 0), "equal_to": (1, 1), "min": (-1, 1), "max": (1, -1)}


@dataclass(frozen=True, kw_only=True)
class Target:
    """Exactly one of the three is given."""

    at_most: float | None = None
    at_least: float | None = None
    equal_to: float | None = None

    def __post_init__(self) -> None:
        given = [name for name in _RELATIONS if getattr(self, name) is not None]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise InputError(f"Give exactly one of at_most, at_least and equal_to; this has {found}.")
        number = getattr(self, given[0])
        if isinstance(number, bool) or not isinstance(number, Real) or not math.isfinite(number):
            raise InputError(f"{given[0]} is {number!r}; give a finite number.")

    @property
    def relation(self) -> str:
        return next(name for name in _RELATIONS if getattr(self, name) is not None)

    @property
    def target(self) -> float:
        return float(getattr(self, self.relation))

    @property
    def lower(self) -> float:
        return -math.inf if self.at_most is not None else self.target

    @property
    def upper(self) -> float:
        return math.inf if self.at_least is not None else self.target

    def applied_to(self, expression: Any) -> Any:
        if self.equal_to is not None:
            return expression == self.equal_to
        return expression <= self.at_most if self.at_most is not None else expression >= self.at_least

    def __str__(self) -> str:
        return f"{self.relation.replace('_', ' ')} {self.target:,.10g}"


@dataclass(frozen=True, kw_only=True)
class PeriodLimit:
    """A target for the undiscounted amount in each run of `every` epochs: one number, or one for each run."""

    at_most: float | Sequence[float] | None = None
    at_least: float | Sequence[float] | None = None
    equal_to: float | Sequence[float] | None = None
    every: int | None = None

    def __post_init__(self) -> None:
        if self.every is None:
            raise InputError("A list of numbers needs `every`, the epochs that each is for. Add every = 1, say.")
        if isinstance(self.every, bool) or not isinstance(self.every, Real) or self.every % 1 or self.every < 1:
            raise InputError(f"every is {self.every!r}; give a whole number of epochs, 1 or more.")
        given = {name: getattr(self, name) for name in _RELATIONS if getattr(self, name) is not None}
        Target(**dict.fromkeys(given, 0.0))
        [(relation, numbers)] = given.items()
        for number in numbers if isinstance(numbers, list | tuple) else [numbers]:
            Target(**{relation: number})

    def by_period(self, epochs: int) -> list[tuple[range, Target]]:
        """Each run's epochs, counted from 0, with its target. The last run may be short."""
        every = int(self.every or 1)
        runs = [range(first, min(first + every, epochs)) for first in range(0, epochs, every)]
        relation = next(name for name in _RELATIONS if getattr(self, name) is not None)
        given = getattr(self, relation)
        numbers = given if isinstance(given, list | tuple) else [given] * len(runs)
        if len(numbers) != len(runs):
            raise InputError(
                f"{relation} has {len(numbers)} numbers, but {epochs} epochs make {len(runs)} runs of {every}. "
                "Give one number for each run, or one for all."
            )
        return [(run, Target(**{relation: number})) for run, number in zip(runs, numbers, strict=True)]


Limits = Mapping[str, Target]
NO_LIMITS: Limits = MappingProxyType({})


@dataclass(frozen=True, eq=False)
class Goal(Target):
    """A target for `expr` that may be missed, at a penalty.

    Goals of priority 1 come first. Within a priority, the weighted misses are added. `relative` divides the
    miss by the target. `expr` is a Pyomo expression, or the name of one of a problem's quantities.

    With `sense="min"` or `"max"` there is no target, and `expr` is made as small or as large as it can be.
    """

    expr: Any = None
    _: KW_ONLY
    priority: int = 1
    weight: float = 1.0
    relative: bool = False
    name: str | None = None
    sense: str | None = None

    __eq__ = object.__eq__  # comparing Pyomo expressions would build a constraint
    __hash__ = object.__hash__

    def __post_init__(self) -> None:
        if self.sense is None:
            super().__post_init__()
        elif not isinstance(self.sense, str) or self.sense not in SENSES:
            raise InputError(f'A goal\'s sense is {self.sense!r}; give "min" or "max".')
        elif self.relative or any(getattr(self, name) is not None for name in _RELATIONS):
            raise InputError(
                f'A goal with sense="{self.sense}" has no target and is not relative. Keep one or the other.'
            )
        if not (isinstance(self.weight, Real) and 0 <= self.weight < math.inf):
            raise InputError(f"A goal's weight is {self.weight!r}; give a finite number, 0 or more.")
        if not isinstance(self.priority, Real) or self.priority % 1:
            raise InputError(f"A goal's priority is {self.priority!r}; give a whole number (1 comes first).")
        if self.relative and self.target == 0:
            raise InputError("A relative miss is divided by the target, which is 0. Leave `relative` out.")

    @property
    def relation(self) -> str:
        return self.sense or super().relation

    @property
    def target(self) -> float:
        """A goal with no target is measured from 0."""
        return 0.0 if self.sense else super().target

    @property
    def lower(self) -> float:
        return super().lower if self.sense is None else math.inf if self.sense == "max" else -math.inf

    @property
    def upper(self) -> float:
        return super().upper if self.sense is None else self.lower

    @property
    def unit(self) -> float:
        """What the miss is measured in."""
        return abs(self.target) if self.relative else 1.0

    @property
    def penalties(self) -> tuple[int, int]:
        """What a unit under the target, and a unit over it, add to the miss."""
        return _PENALTIES[self.relation]

    def miss(self, value: float) -> float:
        """With no target, the value itself counts against a "min" and for a "max"."""
        if self.sense:
            return value if self.sense == "min" else -value
        beyond = max(self.lower - value, value - self.upper)
        return beyond / self.unit if beyond > tolerances.MET * abs(self.target) else 0.0

    def __str__(self) -> str:
        return self.sense or super().__str__()
