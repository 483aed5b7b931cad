"""Bar the work that no budget can afford.

A fleet's LP treats assets as divisible, and would repair a quarter of a bridge in each of four years. But if an
action on one unit alone exceeds a budget, no plan that keeps the budget takes it. So such units get a copy of their
type, called a *part*, that lacks those actions. The LP's optimum is still a bound, and a much closer one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from formulations import tolerances
from formulations.mdp.dp import iteration
from formulations.mdp.fleets.units import Lots, Units, groups_of
from formulations.mdp.process import Process
from formulations.mdp.stage import Stage
from formulations.targets import Limits
from solvers.analysis.ranging import Range
from solvers.program import Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class Split:
    """The `whole` fleet's process as one with parts, and its `units` in that one's states.

    In each epoch the whole's states and pairs come first, for the units with nothing barred, and then those of the
    parts. `state` gives each state's original, and `pairs` each pair's, epoch by epoch.
    """

    whole: Process
    process: Process
    units: Units
    state: Integers
    pairs: tuple[Integers, ...]

    @classmethod
    def trivial(cls, process: Process, units: Units) -> Split:
        """With nothing barred."""
        numbers = {id(stage): np.arange(stage.pairs) for stage in process.stages}
        pairs = tuple(numbers[id(stage)] for stage in process.stages)
        return cls(process, process, units, np.arange(process.stages[0].size), pairs)

    @cached_property
    def pair(self) -> Integers:
        """Each pair's original, numbered through all the epochs."""
        return np.concatenate([own + first for own, first in zip(self.pairs, self.whole.pair_starts, strict=False)])

    @cached_property
    def in_part(self) -> Mask:
        """The pairs that belong to a part."""
        return np.concatenate([stage.state >= self.whole.stages[0].size for stage in self.process.stages])

    @property
    def barred_lots(self) -> Integers:
        return np.flatnonzero(self.units.lots.state >= self.whole.stages[0].size)

    def merged(self, visits: Floats) -> Floats:
        """The visits to each pair of the whole."""
        return np.bincount(self.pair, visits, self.whole.pairs).astype(float)

    def barred_actions(self, lot: int) -> Integers:
        """The actions that a lot may not take in some state or epoch."""
        types = self.units.types
        states = np.flatnonzero(types == types[self.units.lots.state[lot]])
        barred = [
            whole.action[np.setdiff1d(whole.pairs_of(self.state[states])[0], originals[stage.pairs_of(states)[0]])]
            for whole, stage, originals in zip(self.whole.stages, self.process.stages, self.pairs, strict=True)
        ]
        return np.unique(np.concatenate(barred))


def split(process: Process, units: Units, limits: Limits) -> Split | None:
    """The fleet with its unaffordable work barred; or None if there is none."""
    lots = units.lots
    sizes = np.where(lots.count > 0, lots.size, 0.0)
    budgets = _binding_budgets(process, units, limits)
    if not budgets:
        return None
    # Any unit may take the most affordable pair of a state.
    by_budget = zip(process.stages, _affordable_sizes(process, budgets, limits), strict=True)
    affordable = [np.where(own == stage.best(own)[stage.state], np.inf, own) for stage, own in by_budget]
    steps = np.concatenate(
        [
            np.column_stack([units.types[s.state], own])[own < sizes.max()]
            for s, own in zip(process.stages, affordable, strict=True)
        ]
    )
    part, part_sizes, part_types = _parts(np.unique(steps, axis=0), units.types[lots.state], sizes)
    if not part_types.size:
        return None

    first = np.searchsorted(units.types, part_types)
    lengths = np.bincount(units.types)[part_types]
    known = len(units.types)
    shifts = known + np.cumsum(lengths) - lengths - first  # a part's state, less its original
    owner = np.repeat(np.arange(len(part_types)), lengths)
    state = np.append(np.arange(known), known + np.arange(len(owner)) - shifts[owner])
    types = np.append(units.types, units.types.max() + 1 + owner)
    moved = replace(lots, state=lots.state + np.append(shifts, 0)[part])
    labels = _labels(process.stages[0].states, state[known:], part_sizes[owner])
    size_in = np.pad(part_sizes[owner], (known, 0))

    made: dict[tuple[int, bytes], tuple[Stage, Integers]] = {}
    epochs = []
    for stage, most in zip(process.stages, affordable, strict=True):
        pairs, owners = stage.pairs_of(state)
        kept = size_in[owners] <= most[pairs]
        key = id(stage), kept.tobytes()
        if key not in made:
            made[key] = _copied(stage, pairs[kept], owners[kept], state, labels), pairs[kept]
        epochs.append(made[key])
    stages, originals = zip(*epochs, strict=True)
    assert process.terminal is not None and process.terminal_values is not None  # noqa: PT018
    parted = replace(
        process,
        stages=stages,
        start=moved.weights(len(state)),
        terminal=process.terminal[originals[-1]],
        terminal_values=process.terminal_values[state],
        groups=groups_of(types),
        outcomes=(),
    )
    return Split(process, parted, replace(units, lots=moved, types=types), state, originals)


def forced(process: Process, units: Units, limits: Limits) -> dict[int, int]:
    """The lots that have a state in which every action exceeds a budget, the largest first, each with that state."""
    budgets = _binding_budgets(process, units, limits)
    if not budgets:
        return {}
    by_epoch = zip(process.stages, _affordable_sizes(process, budgets, limits), strict=True)
    largest = np.min([stage.best(own) for stage, own in by_epoch], axis=0)
    tightest = np.lexsort((largest, units.types))[np.searchsorted(units.types, units.types[units.lots.state])]
    lots = np.flatnonzero((units.lots.size > largest[tightest]) & (units.lots.count > 0))
    return {int(lot): int(tightest[lot]) for lot in lots[np.argsort(-units.lots.size[lots], kind="stable")]}


def unchanged_between(process: Process, units: Units, limits: Limits, name: str) -> Range:
    """The bounds of one limit between which it bars the same work."""
    if not _budgets(process, {name: limits[name]} if np.isfinite(limits[name].upper) else {}):
        return -np.inf, np.inf
    room = _room(process, name, limits)
    low, high = -np.inf, np.inf
    kinds = Lots(units.types[units.lots.state], units.lots.size, units.lots.count).merged()[0]
    for epoch, use in _uses(process, name):
        stage = process.stages[epoch]
        by_type = sparse.csr_array(
            (use * (use > -stage.best(-use)[stage.state]), (units.types[stage.state], np.arange(stage.pairs)))
        )
        by_type.eliminate_zeros()
        jobs = (sparse.diags_array(kinds.size) @ by_type[kinds.state]).data
        low, high = jobs[jobs <= room].max(initial=low), jobs[jobs > room].min(initial=high)
    income = _income(process, name)
    return float(low - income), float(high - income)


def is_relieved_by_work(stage: Stage, use: Floats, values: Floats) -> Mask:
    """For each column of `use`: whether the actions that do most for the state use less of it than those that do least.

    That is true of a risk of failure, and false of a budget. Where the `values` of the states do not tell the
    actions apart, the dearer one is taken to do more.
    """
    future = stage.expect(values)
    effort = future if np.ptp(values) > 0 else -stage.reward
    return np.asarray(use[stage.argmax(effort)].sum(axis=0) < use[stage.argmax(-effort)].sum(axis=0))


def _uses(process: Process, name: str) -> list[tuple[int, Floats]]:
    """Each epoch that a limit counts, with what one unit of size uses of it in each pair."""
    period = process.periods.get(name)
    if period is not None:
        return [(epoch, process.in_epoch(period.quantity, epoch)) for epoch in period.epochs]
    amounts = process.quantity(name)
    return [(epoch, process.discount**epoch * amounts[pairs]) for epoch, (_, _, pairs) in enumerate(process.spans)]


def _dearest(process: Process, name: str) -> float:
    return max(float(use.max()) for _, use in _uses(process, name))


def _room(process: Process, name: str, limits: Limits) -> float:
    """The most that one unit could use of a limit."""
    room = (limits[name].upper + _income(process, name)) * (1 + tolerances.MET)
    return float(room) if room > 0 else np.inf  # the LP itself rules out whatever uses a limit of 0


def _income(process: Process, name: str) -> float:
    """The most that negative amounts, such as income from scrap, could add to a limit."""
    return -sum(min(float(use.min()), 0.0) for _, use in _uses(process, name)) * float(process.start.sum())


def _binding_budgets(process: Process, units: Units, limits: Limits) -> list[str]:
    """The budgets that the dearest action on the largest unit would exceed."""
    largest = units.lots.size[units.lots.count > 0].max()
    exceeded = [name for name in limits if _room(process, name, limits) < _dearest(process, name) * largest]
    return _budgets(process, {name: limits[name] for name in exceeded})


def _budgets(process: Process, limits: Limits) -> list[str]:
    """Those of the limits that can be kept by doing less."""
    if not limits:
        return []
    values = iteration.fastest_optimum(process).values[: len(process.start)]
    first_uses = {name: _uses(process, name)[0] for name in limits}
    return [
        name for name, (epoch, use) in first_uses.items() if not is_relieved_by_work(process.stages[epoch], use, values)
    ]


def _affordable_sizes(process: Process, budgets: list[str], limits: Limits) -> list[Floats]:
    """For each epoch and pair, the largest unit that may take it."""
    sizes = [np.full(stage.pairs, np.inf) for stage in process.stages]
    for name in budgets:
        room = _room(process, name, limits)
        for epoch, use in _uses(process, name):
            sizes[epoch] = np.minimum(sizes[epoch], np.divide(room, use, out=np.full(len(use), np.inf), where=use > 0))
    return sizes


def _parts(steps: Floats, types: Integers, sizes: Floats) -> tuple[Integers, Floats, Integers]:
    """Each lot's part, or -1; and each part's least size and its type.

    `steps` are the sorted rows (type, size) at which more work is barred. Lots between the same two share a part.
    """
    as_keys = steps[:, 0] + 1j * steps[:, 1]  # complex numbers sort by their real part first
    passed = np.searchsorted(as_keys, types + 1j * sizes)
    barred = np.flatnonzero(passed > np.searchsorted(as_keys, types))
    barred = barred[np.argsort(sizes[barred], kind="stable")]
    _, examples, own = np.unique(passed[barred], return_index=True, return_inverse=True)
    part = np.full(len(sizes), -1)
    part[barred] = own
    return part, sizes[barred[examples]], types[barred[examples]]


def _copied(stage: Stage, pairs: Integers, owners: Integers, state: Integers, labels: pd.Index) -> Stage:
    """The stage of these `pairs`, each of which stands in the copy `owners` of its own state."""
    rows = stage.successors(pairs)
    shifts = np.repeat(owners - state[owners], np.diff(rows.indptr))
    transition = sparse.csr_array((rows.data, rows.indices + shifts, rows.indptr), shape=(len(pairs), len(state)))
    quantities = {name: amounts[pairs] for name, amounts in stage.quantities.items()}
    return Stage.of(
        labels, stage.actions, owners, stage.action[pairs], stage.reward[pairs], transition, None, quantities
    )


def _labels(states: pd.Index, originals: Integers, sizes: Floats) -> pd.Index:
    """The whole's labels, and then the parts', which have their least size added to the first column."""
    added = states[originals].to_frame(index=False)
    added.isetitem(0, [f"{name} (size from {size:.15g})" for name, size in zip(added.iloc[:, 0], sizes, strict=True)])
    labels = pd.concat([states.to_frame(index=False), added])
    return pd.MultiIndex.from_frame(labels) if states.nlevels > 1 else pd.Index(labels.iloc[:, 0])
