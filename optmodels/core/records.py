"""The parts of a result: how it was solved, how its limits are used, and the program behind it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from formulations.targets import Target
from solvers.adapters import registry
from solvers.analysis.ranging import Range
from solvers.program import Program
from solvers.record import Attempt
from solvers.settings import Settings
from solvers.solution import Residuals, Solution, Status


@dataclass(frozen=True)
class SolverRun:
    """`seconds` is the time inside the solver, and `claimed` its own status before we verified it.

    A search over integers or a nonlinear model has a `bound` that no answer can beat, in the user's objective;
    the `gap` from the objective to it, as a share of the objective; and a count of `nodes`.
    `attempts` lists the steps that were tried, in order.
    """

    name: str
    version: str
    seconds: float
    iterations: int
    start: str
    route: str
    form: str | None = None
    claimed: Status | None = None
    residuals: Residuals | None = None
    bound: float | None = None
    gap: float | None = None
    nodes: int | None = None
    attempts: tuple[Attempt, ...] = ()

    @classmethod
    def of(cls, solution: Solution, settings: Settings, start: str, route: str, form: str | None) -> SolverRun:
        effort = settings.record.effort
        return cls(
            str(settings.solver),
            registry.adapter(settings.solver).version(),
            effort.seconds,
            effort.iterations,
            str(start),
            route,
            form,
            solution.claimed,
            solution.residuals,
            solution.bound,
            solution.gap,
            effort.nodes if solution.rests_on else None,
            tuple(settings.record.attempts),
        )


@dataclass(frozen=True)
class LimitUse:
    """If the limits conflict, `nearest` is the closest that this one's quantity can come to its target."""

    relation: str
    target: float
    use: float | None = None
    slack: float | None = None
    shadow_price: float | None = None
    nearest: float | None = None

    @property
    def as_target(self) -> Target:
        return Target(**{self.relation: self.target})


@dataclass(frozen=True, eq=False)
class Solved:
    """The program behind a result, with its named rows and, for a Pyomo model, columns.

    With goals, `first` is the solution of their first level. An MDP has its own way to find a row's `price_range`.
    """

    program: Program
    solution: Solution
    rows: Mapping[str, int]
    columns: Mapping[str, int] = field(default_factory=dict)
    first: Solution | None = None
    price_range: Callable[[int], Range] | None = None
