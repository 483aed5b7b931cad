"""Which routes an MDP's LP takes, and in what order. Every threshold that picks a route is here.

A plan depends only on the `Facts` of the problem and on what was `Asked`. Making one runs no solver.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from formulations.mdp.dp.equations import dense_core
from formulations.mdp.process import Criterion, Process
from formulations.mdp.routes import Route, Start
from solvers.adapters import registry
from solvers.errors import InputError
from solvers.plans.loop import Step
from solvers.program import Integers
from solvers.settings import Settings

# Up to this many pairs, building a Pyomo model takes no time worth saving.
PYOMO_PAIRS = 2_000
# With no horizon, a factorisation of more states than this may take longer than everything else.
MANY_STATES = 1_000
# Up to this many pairs, a solver can be left to find its own way.
LARGE_PAIRS = 20_000
# One LP takes about 800 bytes a pair in HiGHS. The others go through files or Python objects.
ONE_LP_PAIRS = {"highs": 3_000_000}
_ONE_LP_PAIRS_ELSEWHERE = 100_000

# Up to this many linking rows, decomposition takes few rounds, and its mixture lies a few pivots from a vertex.
FEW_ROWS = 4
# With more, the simplex method is quicker than decomposition on a horizon of up to this many pairs.
_SMALL_PAIRS = 10_000
# It is quicker at any size beyond this many rows, and this many more for each epoch of a large problem.
_MOST_ROWS = 60
_MOST_ROWS_AN_EPOCH = 5

# From a start that should be optimal, a solver that needs more pivots than this has lost its way.
_FEW_PIVOTS = 300
# The seconds that the simplex method takes for each cube of the dense core of a basis, roughly.
_SECONDS_PER_CUBE = 1e-9
# A factorisation is begun if it should end within the time limit or the first of these; or within the second, if it
# only turns an optimum into a vertex.
_PATIENCE_SECONDS = 60.0
_VERTEX_SECONDS = 2.0


@dataclass(frozen=True)
class Facts:
    """`factorising_seconds` estimates the time to factorise a basis. It is a function, since few plans need it.

    `rows` counts the linking rows. The problem is `priceable` if no prices on those can make the MDP unbounded.
    `fits` says whether one LP fits in memory.
    """

    states: int
    pairs: int
    criterion: Criterion
    epochs: int = 1
    has_rare_exits: bool = False
    multichain: bool = False
    factorising_seconds: Callable[[], float] = float
    fits: bool = True
    rows: int = 0
    has_integers: bool = False
    priceable: bool = True
    has_last_basis: bool = False

    @classmethod
    def of(cls, process: Process, choice: Callable[[], Integers], *, fits: bool = True) -> Facts:
        """`choice` gives a good policy, whose basis stands for any other."""

        @cache
        def factorising_seconds() -> float:
            if process.finite or process.size <= MANY_STATES:
                return 0.0
            return _SECONDS_PER_CUBE * dense_core(process.stacked.successors(choice())) ** 3

        rare = not process.finite and process.pairs <= PYOMO_PAIRS and process.stacked.has_rare_exits
        sizes = process.size, process.pairs, process.criterion, len(process.stages)
        return cls(*sizes, has_rare_exits=rare, factorising_seconds=factorising_seconds, fits=fits)

    @property
    def finite(self) -> bool:
        return self.criterion == Criterion.FINITE

    @property
    def has_many_states(self) -> bool:
        return not self.finite and self.states > MANY_STATES and self.pairs > PYOMO_PAIRS


@dataclass(frozen=True)
class Asked:
    """What the user asked for, and what their solver offers. `assembled` is for an LP that they wrote in Pyomo."""

    solver: str = "highs"
    route: Route | None = None
    cold: bool = False
    algorithm: str | None = None
    has_options: bool = False
    time_limit: float | None = None
    takes_basis: bool = True
    confirms: bool = True
    gives_duals: bool = True
    assembled: bool = False

    @classmethod
    def of(cls, settings: Settings, route: Route | None = None, *, cold: bool = False) -> Asked:
        offers = registry.adapter(settings.solver).OFFERS
        wishes = settings.solver, route, cold, settings.algorithm, bool(settings.options), settings.time_limit
        return cls(*wishes, registry.takes_basis(settings), offers.confirm, offers.duals)

    @property
    def names_the_way(self) -> bool:
        """Whether the user has said how the LP is to be solved. Nothing else then stands in for it."""
        return self.route is not None or self.cold or self.algorithm is not None

    @property
    def is_warm(self) -> bool:
        return self.takes_basis and not self.cold

    @property
    def may_confirm(self) -> bool:
        return self.confirms and not self.cold and self.algorithm is None


@dataclass(frozen=True)
class Way:
    """With no `route`, the answer is that of dynamic programming. The solver may take up to `pivot_limit` pivots."""

    route: Route | None
    start: Start
    pivot_limit: int | None = None


def one_lp(facts: Facts, asked: Asked) -> Route:
    """How the whole LP is built. A Pyomo model keeps a rare exit as 1 - 0.999999, which loses its digits."""
    if asked.route in (Route.PYOMO, Route.MATRIX):
        return asked.route
    small = facts.pairs <= PYOMO_PAIRS and not facts.has_rare_exits
    return Route.PYOMO if small and asked.route is None and not asked.assembled else Route.MATRIX


def unconstrained(facts: Facts, asked: Asked) -> list[Step[Way]]:
    """For an MDP without limits or goals. Dynamic programming finds the best policy first."""
    require_route(facts, asked)
    start = Start.POLICY_BASIS if asked.is_warm else Start.COLD
    by_epoch = _step(Route.EPOCHS, Start.COLD, "Each epoch's LP is small, and easy.")
    confirm = _step(Route.CONFIRM, Start.POLICY_POINT, "That needs no factorisation.")
    may_confirm = asked.may_confirm and not facts.finite

    route = asked.route or _usual_route(facts, asked)
    if route in (Route.EPOCHS, Route.CONFIRM):
        steps = [by_epoch if route == Route.EPOCHS else confirm]
    else:
        _require_factorisable(facts, asked)
        is_ours = asked.is_warm and not (asked.names_the_way or asked.has_options)
        steps = [_step(route, start, "The solver finds or proves the optimum.", _FEW_PIVOTS if is_ours else None)]
        if not asked.names_the_way:
            steps += [by_epoch] if facts.finite and asked.gives_duals else [confirm] if may_confirm else []
    if not (asked.names_the_way and asked.gives_duals):
        steps.append(Step(Way(None, Start.COLD), "policy iteration's own answer", "It is checked like any other."))
    return steps


def constrained(facts: Facts, asked: Asked, *, needs_full_lp: bool = True) -> list[Step[Way]]:
    """For an MDP with linking rows. An early level of goals, or a test of feasibility, needs no full LP."""
    if asked.route in (Route.EPOCHS, Route.BLOCKS):
        raise InputError("Limits and goals link all states. Use the route 'decomposition' or 'matrix'.")
    route = one_lp(facts, asked)
    cold = _step(route, Start.COLD, "The solver needs nothing from us.")
    if not decomposes(facts, asked):
        return _without_decomposition(facts, asked, cold)

    alone = _step(Route.DECOMPOSITION, Start.DECOMPOSITION, "Its mixture of policies is an optimum.")
    if asked.route == Route.DECOMPOSITION or not needs_full_lp or (asked.route is None and _is_too_large(facts, asked)):
        return [alone]
    if not asked.takes_basis and not (facts.has_many_states and not asked.names_the_way):
        _require_factorisable(facts, asked)
        return [cold, alone]

    steps = []
    if facts.has_last_basis and not facts.has_integers and asked.takes_basis:
        limit = _FEW_PIVOTS if facts.pairs > LARGE_PAIRS or facts.has_many_states else None
        steps.append(_step(route, Start.LAST_BASIS, "The model may have changed little.", limit))
    if asked.route == Route.CONFIRM or (facts.has_many_states and not asked.names_the_way):
        steps += _without_search(facts, asked)
    else:
        _require_factorisable(facts, asked)
        steps.append(_step(route, Start.DECOMPOSITION, "A vertex draws the fewest lots, and has exact ranges."))
    return [*steps, alone, *[cold] * _is_factorisable(facts, asked)]


def decomposes(facts: Facts, asked: Asked) -> bool:
    """Whether the linking rows are priced out before anything else."""
    named = asked.route == Route.DECOMPOSITION
    quicker = facts.rows <= FEW_ROWS or not facts.finite or facts.pairs > _SMALL_PAIRS
    quicker &= not facts.has_integers or facts.pairs > LARGE_PAIRS
    return can_decompose(facts, asked) and (quicker or named)


def can_decompose(facts: Facts, asked: Asked) -> bool:
    by_epoch = facts.epochs * _MOST_ROWS_AN_EPOCH * (asked.route == Route.DECOMPOSITION or facts.pairs > LARGE_PAIRS)
    return facts.priceable and facts.rows <= _MOST_ROWS + by_epoch and not asked.cold


def require_route(facts: Facts, asked: Asked) -> None:
    """Refuse a route that an MDP without limits cannot take."""
    route = asked.route
    if route == Route.DECOMPOSITION:
        raise InputError("The route 'decomposition' is for limits and goals. Leave the route unset.")
    if route == Route.EPOCHS and not facts.finite:
        raise InputError("The route 'epochs' needs a finite horizon. Set one, or use the route 'matrix'.")
    if route == Route.BLOCKS and facts.criterion not in (Criterion.DISCOUNTED, Criterion.TOTAL):
        raise InputError("The route 'blocks' is for the discounted and total criteria with no horizon. Leave it unset.")
    if route == Route.CONFIRM and (facts.finite or not asked.may_confirm):
        raise InputError("The route 'confirm' is for HiGHS, with no horizon, algorithm or cold start.")


def _usual_route(facts: Facts, asked: Asked) -> Route:
    """Without limits. A solver's options are mostly about its search, so they get one if it can be had."""
    if facts.finite:
        return one_lp(facts, asked) if _fits_one_lp(facts, asked) else Route.EPOCHS
    if facts.has_many_states and asked.may_confirm and not (asked.has_options and _is_factorisable(facts, asked)):
        return Route.CONFIRM
    if facts.pairs <= PYOMO_PAIRS or asked.cold or facts.criterion == Criterion.AVERAGE:
        return one_lp(facts, asked)
    return Route.BLOCKS


def _without_decomposition(facts: Facts, asked: Asked, cold: Step[Way]) -> list[Step[Way]]:
    _require_factorisable(facts, asked)
    route = one_lp(facts, asked)
    steps = [cold]
    if asked.is_warm and not facts.has_integers:
        start = Start.LAST_BASIS if facts.has_last_basis else Start.POLICY_BASIS
        steps = [_step(route, start, "The best policy without the linking rows is a basis.")]
    if can_decompose(facts, asked) and not facts.has_integers:
        steps.append(_step(Route.DECOMPOSITION, Start.DECOMPOSITION, "It mixes policies, which loses fewer digits."))
    return steps


def _without_search(facts: Facts, asked: Asked) -> list[Step[Way]]:
    """The solver confirms decomposition's optimum if it can, and otherwise takes a few pivots if those are quick."""
    if asked.may_confirm and not facts.finite and not facts.multichain:
        return [_step(Route.CONFIRM, Start.POLICY_POINT, "That needs no factorisation.")]
    if asked.takes_basis and facts.factorising_seconds() <= _VERTEX_SECONDS:
        return [_step(Route.MATRIX, Start.DECOMPOSITION, "The vertex should be a few pivots away.", _FEW_PIVOTS)]
    return []


def _fits_one_lp(facts: Facts, asked: Asked) -> bool:
    return asked.cold or (facts.fits and facts.pairs <= ONE_LP_PAIRS.get(asked.solver, _ONE_LP_PAIRS_ELSEWHERE))


def _is_too_large(facts: Facts, asked: Asked) -> bool:
    """Whether the full LP does not fit, or its vertex lies thousands of pivots from decomposition's mixture."""
    far_vertex = facts.finite and facts.pairs > LARGE_PAIRS and facts.rows > FEW_ROWS
    return far_vertex or not (asked.assembled or _fits_one_lp(facts, asked))


def _is_factorisable(facts: Facts, asked: Asked) -> bool:
    return asked.algorithm == "pdlp" or facts.factorising_seconds() <= max(asked.time_limit or 0.0, _PATIENCE_SECONDS)


def _require_factorisable(facts: Facts, asked: Asked) -> None:
    """Refuse a search that would hang in its first factorisation."""
    if not _is_factorisable(facts, asked):
        raise InputError(
            f"{asked.solver} would need about {facts.factorising_seconds():,.0f} s or more to factorise this LP, "
            "because its transitions go anywhere. HiGHS with the default route answers it in seconds, and so does the "
            'method "policy-iteration". To try anyway, give a longer time limit than that.'
        )


def _step(route: Route, start: Start, why: str, pivot_limit: int | None = None) -> Step[Way]:
    what = str(route) if route == Route.DECOMPOSITION else f"{route}, {start} start"
    return Step(Way(route, start, pivot_limit), what, why)
