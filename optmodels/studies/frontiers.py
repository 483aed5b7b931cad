"""The trade-off between an MDP's objective and one of its quantities: every corner, with its policy."""

from __future__ import annotations

import logging
import math
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from formulations import corners
from formulations.corners import Curve, Point
from formulations.mdp.fleets import barring
from formulations.targets import SENSES, Target
from optmodels.core import labelled
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.problem import Problem
from optmodels.core.request import Request, flags
from optmodels.core.result import Result
from optmodels.files import tables
from optmodels.markov.describing import measure
from optmodels.markov.dynamics import quantity_key
from optmodels.markov.problem import MarkovProblem
from optmodels.methods.weighted import Weighing
from optmodels.reports.blocks import Block, Paragraph, Pictures, Table, counted, number
from optmodels.reports.document import Document
from optmodels.reports.reportable import Reportable
from solvers.adapters import registry
from solvers.errors import InputError, require_choice, suggest
from solvers.program import Floats, Integers, dot
from solvers.settings import Settings
from solvers.solution import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger("optmodels")

# With no tolerance given, the search is exact for as many solves as this much work allows, within these bounds.
# After that it stops at the fallback tolerance. A solve's work is its pairs times its rows.
_EXACT_WORK = 1_000_000
_EXACT_SOLVES = (20, 600)
_FALLBACK_TOLERANCE = 1e-3
# This share of the last edge's price is enough to break ties in favour of the quantity.
_TIE_PRICE = 1e-3


@dataclass(frozen=True, eq=False)
class Corner:
    """A policy, held as the pairs that it uses and their `shares`."""

    pairs: Integers
    shares: Floats
    totals: Mapping[str, float]
    brief: str
    _decide: Callable[[], Mapping[str, Any]]

    @property
    def decision(self) -> Mapping[str, Any]:
        return self._decide()


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Reportable):
    """The `corners` are in rising order of the quantity. The true curve is within `tolerance` of their chords.

    That is in the objective's units, and 0 if no corner is left out. The corners are policies of `freed`: the `problem`
    without the keys that the curve takes the place of.
    """

    _replaces_tables = True

    problem: MarkovProblem
    freed: MarkovProblem
    quantity: str
    sense: str
    status: Status
    corners: Sequence[Corner] = ()
    tolerance: float = 0.0
    notes: tuple[str, ...] = ()

    @property
    def succeeded(self) -> bool:
        return self.status == Status.OPTIMAL

    @cached_property
    def table(self) -> pd.DataFrame:
        """`price` is the objective's slope from a corner towards the end where the quantity is free, and 0 there."""
        amounts = np.array([corner.totals[self.quantity] for corner in self.corners])
        objective = np.array([corner.totals[self.freed.process.objective_name] for corner in self.corners])
        slopes = np.diff(objective) / np.diff(amounts)
        price = np.insert(slopes, len(slopes) if self.sense == "min" else 0, 0.0)[: len(amounts)]
        name = f"{self.quantity}_" if self.quantity in ("objective", "price") else self.quantity
        return pd.DataFrame({name: amounts, "objective": objective, "price": price})

    def policy(self, corner: int) -> pd.DataFrame:
        """States by actions, at a row of the table: the probability of each action."""
        return labelled.probabilities(self._plan(corner))

    def actions(self, corner: int) -> pd.Series:
        """Each state's likeliest action, at a row of the table."""
        return labelled.actions(self._plan(corner))

    def report(self) -> Document:
        blocks: list[Block] = [Paragraph(self._headline, "lead"), *(Paragraph(note, "note") for note in self.notes)]
        if self.corners:
            caption = (
                f"Corners. The price is the change in the objective for each unit of {self.quantity}, on the way to "
                f"the corner in the {'next' if self.sense == 'min' else 'previous'} row."
            )
            when = " at the first epoch" if self.freed.process.finite else ""
            rows = ((*row, corner.brief) for row, corner in zip(self.table.itertuples(), self.corners, strict=True))
            table = Table.of(caption, ["corner", *self.table, f"policy{when}"], rows, brief=True)
            blocks += [Paragraph("Each corner was solved and checked.", "good"), Pictures(self._pictures), table]
        command = [
            "frontier",
            *flags({"against": self.quantity, "sense": self.sense, "tolerance": self.tolerance or None}),
        ]
        return Document(f"The trade-off against {self.quantity}", blocks + self.problem.provenance(command))

    @property
    def _headline(self) -> str:
        if not self.corners:
            return f"There is no curve: a solve at one of its ends was {self.status}."
        (low, at_low, _), (high, at_high, _) = self.table.to_numpy()[[0, -1]]
        what = measure(self.freed.process)
        if len(self.corners) == 1:
            best = "least" if self.sense == "min" else "most"
            return (
                f"There is no trade-off: the optimum already has the {best} {self.quantity}, {number(low)}. "
                f"Its {what} is {number(at_low)}."
            )
        words = (
            f"As {self.quantity} goes from {number(low, 6)} to {number(high, 6)}, the best {what} goes from "
            f"{number(at_low, 6)} to {number(at_high, 6)}."
        )
        found = counted(len(self.corners), "corner")
        if self.tolerance:
            return f"{words} The lines through these {found} are within {number(self.tolerance, 3)} of the true curve."
        return f"{words} The curve has exactly {found}, and is straight between them."

    def _plan(self, corner: int) -> EvaluatedPolicy:
        if not -len(self.corners) <= corner < len(self.corners):
            raise InputError(f"There is no corner {corner}. There are {len(self.corners)}, counted from 0.")
        policy = np.zeros(self.freed.process.pairs)
        policy[self.corners[corner].pairs] = self.corners[corner].shares
        return EvaluatedPolicy.evaluated(self.freed.process, policy)

    def _pictures(self) -> list[Figure]:
        from optmodels.reports import plots

        process = self.freed.process
        name = plots.text(self.quantity)
        figure, axes = plots.chart(
            f"The best that each level of {name} allows", measure(process, name), measure(process)
        )
        amounts, objective, _ = self.table.to_numpy().T
        axes.plot(amounts, objective, marker="o", markersize=6 if len(amounts) <= 40 else 2)
        return [figure]

    @property
    def _sources(self) -> Collection[Path]:
        return self.problem.sources

    def _tables(self) -> Mapping[str, Callable[[], pd.DataFrame]]:
        if not self.corners:
            return {}
        return {"frontier.csv": lambda: self.table, "policies.csv": self._policies}

    def _policies(self) -> pd.DataFrame:
        """Each corner's policy, in the states that it visits."""
        visited = (labelled.table(self._plan(corner), visited=True) for corner in range(len(self.corners)))
        return pd.concat(visited, keys=range(len(self.corners)), names=["corner"]).reset_index(0, allow_duplicates=True)

    def _data(self) -> dict[str, Any]:
        rows = zip(self.table.to_dict("records"), self.corners, strict=True)
        listed = [{**row, "totals": c.totals, "decision": c.decision, "policy": c.brief} for row, c in rows]
        stated = {name: getattr(self, name) for name in ("quantity", "sense", "status", "tolerance")}
        return {**stated, "corners": listed, "notes": self.notes, "inputs": self.problem.inputs()}

    def __repr__(self) -> str:
        return f"<Frontier against {self.quantity}: {self.status}, {counted(len(self.corners), 'corner')}>"


def frontier(
    problem: Problem,
    quantity: str,
    solver: str = "highs",
    *,
    sense: str | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> Frontier:
    """The corners of the best objective as a function of a limit on `quantity`. The other limits stay in force.

    `sense` is "max" if more of the quantity is better. `tolerance` is a share of the objective's range; 0 asks for
    every corner, however many. At the `time_limit`, the corners found so far are given, with their tolerance.
    """
    if not isinstance(problem, MarkovProblem):
        raise InputError("A frontier is for an MDP or a fleet. For another model, sweep one of its keys.")
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 <= tolerance < 1):
        raise InputError(f"The tolerance is {tolerance!r}; give a share of the objective's range, such as 0.001.")
    request = Request(Settings(registry.name_of(solver), time_limit=time_limit))
    registry.require(request.settings)
    quantity = _quantity(problem, quantity)
    sense = sense or ("max" if getattr(problem.limits.get(quantity), "at_least", None) is not None else "min")
    require_choice("sense", sense, SENSES)
    freed, notes = _freed(problem, quantity, sense)
    found = Frontier(problem, freed, quantity, sense, Status.OPTIMAL, notes=(*problem.notices, *notes))

    weighing = Weighing(freed.markov, quantity, sense, request)
    point = partial(_point, found, request)
    ends = []
    for solve, price in ((weighing.quantity_first, math.inf), (weighing.objective_first, 0.0)):
        result = solve()
        if not result.succeeded:
            return replace(found, status=result.status, notes=(*found.notes, *_reasons(result)))
        ends.append(point(result, price))
    return _traced(found, ends, lambda price: point(weighing.at(price), price), tolerance, request.settings)


def _quantity(problem: MarkovProblem, name: str) -> str:
    own, *others = problem.quantities
    key = quantity_key(name, others)
    same = [known for known in others if tables.key(known) == key]
    if same:
        return same[0]
    if key == own:
        raise InputError(f"'{name}' is the objective itself. Name another quantity: {', '.join(others) or 'add one'}.")
    raise InputError(f"There is no quantity '{name}'. {suggest(name, others)}")


def _freed(problem: MarkovProblem, quantity: str, sense: str) -> tuple[MarkovProblem, list[str]]:
    """The problem without what the curve takes the place of, and a note on each such thing."""
    limits = dict(problem.limits)
    notes = []
    if isinstance(limits.get(quantity), Target):
        notes.append(f"The limit on {quantity} is left out, since the curve shows every level of it.")
        del limits[quantity]
    if problem.goals:
        notes.append("The goals are left out.")
    if problem.deterministic:
        notes.append("`deterministic` is left out: between two corners, a policy mixes theirs.")
    # With no horizon, a goal tells the process that a cycle which uses the quantity is not free.
    goals = None if problem.process.finite else {quantity: {"sense": sense}}
    if not (notes or goals):
        return problem, notes
    return problem.with_keys({"limits": limits, "goals": goals, "deterministic": None}), notes


def _point(frontier: Frontier, request: Request, result: Result, price: float) -> Point[Corner] | None:
    plan = result.plan
    if plan is None or not result.succeeded:
        return None
    process = plan.process
    outline = frontier.freed.outline(replace(result, objective=plan.objective), replace(request, check=False))
    pairs = np.flatnonzero(plan.policy).astype(np.int32)
    corner = Corner(pairs, plan.policy[pairs], plan.totals, *outline)
    used = np.flatnonzero(plan.occupancy)
    terms = (
        dot(np.abs(each[used]), plan.occupancy[used]) for each in (process.quantity(frontier.quantity), process.reward)
    )
    amount = plan.totals[frontier.quantity] * (1 if frontier.sense == "min" else -1)
    return Point(amount, -process.reward_sign * plan.objective, price, corners.noise(*terms), corner)


def _traced(
    frontier: Frontier,
    ends: list[Any],
    best_at: Callable[[float], Point[Corner] | None],
    tolerance: float | None,
    settings: Settings,
) -> Frontier:
    least, cheapest = ends
    mdp = frontier.freed.markov
    exact_solves = np.clip(_EXACT_WORK // (mdp.process.pairs * (1 + len(mdp.limits))), *_EXACT_SOLVES)

    def allowed(solves: int) -> float:
        log.info("Tracing the curve: solve %d", solves + 1, extra={"done": solves, "total": None})
        if not settings.remaining:
            return math.inf
        share = _FALLBACK_TOLERANCE * (solves >= exact_solves) if tolerance is None else tolerance
        return float(share * (least.cost - cheapest.cost))

    curve: Curve[Corner] = corners.search(least, cheapest, best_at, allowed)
    found = [*(point.source for point in curve.corners[:-1]), _free_end(curve, best_at)]
    frontier = replace(frontier, corners=found[:: 1 if frontier.sense == "min" else -1], tolerance=curve.error)
    frontier = replace(frontier, notes=(*frontier.notes, *_barred_by_a_limit(frontier)))
    if curve.error and not settings.remaining:
        return replace(frontier, status=Status.FEASIBLE, notes=(*frontier.notes, "The time limit was reached."))
    if curve.failures:
        note = f"{counted(curve.failures, 'solve')} could not be proved optimal, so some corners may be missing."
        return replace(frontier, status=Status.FEASIBLE, notes=(*frontier.notes, note))
    return frontier


def _barred_by_a_limit(frontier: Frontier) -> list[str]:
    """A note, if a limit within the curve would bar a fleet's dearest jobs, which the curve divides at will."""
    mdp = frontier.freed.markov
    name = frontier.quantity
    if mdp.units is None or frontier.sense == "max":
        return []
    amounts = [corner.totals[name] for corner in frontier.corners]
    dearest = barring.unchanged_between(mdp.process, mdp.units, {name: Target(at_most=sys.float_info.max / 2)}, name)[0]
    if not any(0 < amount < dearest for amount in amounts):
        return []
    return [
        f"Below {number(dearest, 6)}, a limit on {name} would also bar single jobs, and may do worse than the curve."
    ]


def _free_end(curve: Curve[Corner], best_at: Callable[[float], Point[Corner] | None]) -> Corner:
    """The last corner, solved for the objective. As first found, it has the prices of the quantity that broke its ties.

    A fleet's work list follows the prices, and would save on the quantity at any cost.
    """
    *others, end = curve.corners
    again = best_at(_TIE_PRICE * corners.chord_price(others[-1], end) if others else 0.0)
    return again.source if again is not None and again.coincides(end) else end.source


def _reasons(result: Result) -> list[str]:
    conflict = [f"These cannot all hold: {', '.join(result.conflict)}."] if result.conflict else []
    return [*conflict, *result.notes, *([result.check.detail] if result.check.passed is False else [])]
