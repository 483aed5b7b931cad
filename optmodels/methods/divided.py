"""Notes for a policy that keeps a limit only by dividing its time between ways of running that do not keep it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from formulations import tolerances
from formulations.mdp import graph
from formulations.mdp.constrained import joining
from formulations.mdp.dp.long_run import LongRun
from formulations.mdp.process import Criterion, Process
from optmodels.core.result import Result
from optmodels.reports.blocks import number
from solvers.program import Floats, dot

_MOST_DESCRIBED = 3
# An excess of this many periods' worth of a limit is not made up for within any plan's lifetime.
_LONG = 100
_SOONER = "For a limit that must hold sooner, set a horizon and give the limit `every`."


@dataclass(frozen=True, eq=False)
class _Way:
    """One recurrent class: its `share` of the time, its busiest state, and its amounts for each period."""

    share: float
    place: str
    amounts: dict[str, float]

    def __str__(self) -> str:
        amounts = " and ".join(f"{name} {number(amount, 6)}" for name, amount in self.amounts.items())
        return f"{self.share:.1%} {self.place}, with {amounts}"


def cautions(result: Result) -> Iterator[str]:
    """If a long-run limit holds only over many runs, or only after a very long time."""
    plan = result.plan
    if plan is None or plan.process.criterion != Criterion.AVERAGE or not result.limits:
        return
    yield from _slow_to_settle(result)
    ways = _ways(result, plan.occupancy)
    exceeded = [name for name in result.limits if any(_breaks(result, way, name) for way in ways)]
    if len(ways) > 1 and exceeded:
        yield (
            f"The limit on {exceeded[0]} holds only on average over many runs. Chance decides where each one settles: "
            f"{_listed(ways)}."
        )


def account(result: Result, optimum: Floats, round_trip: float | None) -> Iterator[str]:
    """Why the policy falls short of the LP's `optimum`, and what it does instead."""
    assert result.plan is not None
    process = result.plan.process
    if process.criterion != Criterion.AVERAGE:
        does = "This policy does without it." if round_trip is None else "This policy enters it rarely, and stays long."
        yield f"The LP's optimum counts flow on a cycle that its policy never enters. {does}"
        return
    ways = _ways(result, optimum[: process.pairs])
    yield f"No stationary policy attains the LP's optimum, which divides its time: {_listed(ways)}."
    if round_trip is None:
        yield "No stationary policy can reach those in these shares, so this is the best that was found without one."
        yield from cautions(result)
        return
    yield from _giving_up(result, ways)
    yield (
        f"This policy moves between them by lot, and takes about {_length(process, round_trip)} for one round. "
        f"It keeps the limits only over many such rounds. {_SOONER}"
    )


def _slow_to_settle(result: Result) -> Iterator[str]:
    """A quantity's bias at the start is what it adds up to in all, beyond its long-run average."""
    assert result.plan is not None
    process = result.plan.process
    stage = process.stacked
    long_run = LongRun(stage.chain(result.plan.policy))
    for name, limit in result.limits.items():
        if not (limit.shadow_price and limit.target):
            continue
        amounts = stage.total(result.plan.policy * process.quantity(name))
        steps = dot(process.start, long_run.bias(amounts, long_run.gain(amounts))) / abs(limit.target)
        if {"at_most": steps, "at_least": -steps}.get(limit.relation, abs(steps)) > _LONG:
            yield (
                f"The limit on {name} holds only in the very long run. Before the policy settles, it goes beyond the "
                f"limit by as much as that allows in {_length(process, abs(steps))}. {_SOONER}"
            )


def _length(process: Process, steps: float) -> str:
    """So many steps, roughly, in the user's unit of time."""
    unit = process.timing.unit if process.timing else "period"
    length = steps * (1.0 if process.rate_times is None else process.rate_times.min())
    return f"{float(f'{length:.2g}'):,.15g} {'units of time' if unit == 'unit of time' else f'{unit}s'}"


def _giving_up(result: Result, ways: list[_Way]) -> Iterator[str]:
    """If a budget is met by spending nothing for part of the time."""
    for name, limit in result.limits.items():
        spent = [way.amounts[name] for way in ways if way.amounts[name] > tolerances.CHECK * abs(limit.target)]
        if limit.relation == "at_most" and 0 < len(spent) < len(ways) and min(spent) > limit.target:
            yield (
                f"The least {name} that it pays to keep up is {number(min(spent), 6)}. A limit of "
                f"{number(limit.target, 6)} therefore means giving the equipment up for part of the time."
            )


def _ways(result: Result, visits: Floats) -> list[_Way]:
    assert result.plan is not None
    process = result.plan.process
    names = dict.fromkeys([process.objective_name, *result.limits])
    ways = []
    for pairs in joining.classes(process, visits):
        own = visits * pairs
        amounts = {name: dot(process.quantity(name), own) / own.sum() for name in names}
        ways.append(_Way(float(own.sum()), _place(process, own), amounts))
    return ways


def _place(process: Process, visits: Floats) -> str:
    stage = process.stacked
    alone = np.count_nonzero(graph.owners(stage, visits > 0)) == 1
    return f"{'at' if alone else 'around'} {process.state_name(int(stage.total(visits).argmax()))}"


def _breaks(result: Result, way: _Way, name: str) -> bool:
    target = result.limits[name].as_target
    nearest = np.clip(way.amounts[name], target.lower, target.upper)
    return not np.isclose(nearest, way.amounts[name], rtol=tolerances.RARE, atol=0)


def _listed(ways: list[_Way]) -> str:
    rest = ["and the rest elsewhere"] if len(ways) > _MOST_DESCRIBED else []
    return "; ".join([*map(str, ways[:_MOST_DESCRIBED]), *rest])
