"""A policy over structured states as a few rules over ranges."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from optmodels.core.policy import EvaluatedPolicy
from optmodels.markov import wording
from optmodels.reports.blocks import Table, cell
from solvers.program import Integers

Span = tuple[Any, Any]
Bands = tuple[tuple[Span, str], ...]


@dataclass(frozen=True)
class Rule:
    """During `epochs`, with each leading column in its span, the last column's `bands` give the action."""

    epochs: Span
    spans: tuple[Span, ...]
    bands: Bands


def rules(plan: EvaluatedPolicy) -> list[Rule]:
    """Merge equal actions along the last column, then equal bands along the one before, then over epochs."""
    offset = len(plan.process.actions)
    words = [*map(cell, plan.process.actions), *(wording.action(plan, state) for state in plan.mixtures)]
    codes = plan.actions.astype(np.int32)
    codes[list(plan.mixtures)] = offset + np.arange(len(plan.mixtures))

    runs: list[list[Any]] = []
    running: dict[tuple[tuple[Span, ...], Bands], list[Any]] = {}
    lines = _Lines(plan.process.stages[0].states)
    before = codes[:0]
    for epoch, (stage, states, _) in enumerate(plan.process.spans, start=1):
        if stage.states is not lines.states:
            lines = _Lines(stage.states)
            before = codes[:0]
        if not np.array_equal(codes[states], before):
            earlier = running
            running = {}
            for key in lines.rules(codes[states], words):
                running[key] = earlier.get(key) or [epoch, epoch, *key]
                runs += [] if key in earlier else [running[key]]
        for run in running.values():
            run[1] = epoch
        before = codes[states]
    return [Rule((first, last), spans, bands) for first, last, spans, bands in runs]


def as_data(plan: EvaluatedPolicy) -> list[dict[str, Any]]:
    """One entry for each band. A range is [first, last], both included."""
    names = ["epoch", *plan.process.stages[0].states.names]
    return [
        {
            **{name: list(span) for name, span in zip(names, (rule.epochs, *rule.spans, band), strict=True)},
            "action": action,
        }
        for rule in rules(plan)
        for band, action in rule.bands
    ]


def as_table(entries: Sequence[Mapping[str, Any]], caption: str, hidden: Span | None = None) -> Table:
    """From `as_data`. The earliest rules come first. A leading span equal to `hidden` is left blank."""
    *leading, last, _ = entries[0]
    found = [list(rule) for _, rule in groupby(entries, itemgetter(*leading))]

    def row(rule: list[Mapping[str, Any]]) -> list[str]:
        epochs, *spans = (tuple(rule[0][name]) for name in leading)
        bands = tuple((entry[last], entry["action"]) for entry in rule)
        return [span_text(epochs), *("" if span == hidden else span_text(span) for span in spans), bands_text(bands)]

    return Table.of(caption, [*leading, f"{last}: action"], map(row, found), brief=True)


def span_text(span: Span) -> str:
    first, last = (cell(end, 6) for end in span)
    return first if span[0] == span[1] else f"{first}-{last}"


def bands_text(bands: Bands) -> str:
    return "; ".join(f"{span_text(span)}: {action}" for span, action in bands)


class _Lines:
    """A stage's states, in lines along the last column. Many epochs share them."""

    def __init__(self, states: pd.Index) -> None:
        self.states = states
        index = states if isinstance(states, pd.MultiIndex) else pd.MultiIndex.from_arrays([states])
        self._begins = np.arange(len(index)) == 0
        for column in index.codes[:-1]:
            self._begins[1:] |= column[1:] != column[:-1]
        self._last = index.levels[-1].to_numpy()[index.codes[-1]]
        self._leading = [label[:-1] for label in index[self._begins]]

    def rules(self, codes: Integers, words: list[str]) -> Iterator[tuple[tuple[Span, ...], Bands]]:
        starts = np.flatnonzero(self._begins | np.append(True, codes[1:] != codes[:-1]))
        ends = np.append(starts[1:], len(codes)) - 1
        spans = zip(self._last[starts].tolist(), self._last[ends].tolist(), strict=True)
        bands = tuple(zip(spans, map(words.__getitem__, codes[starts].tolist()), strict=True))

        cuts = np.append(np.flatnonzero(self._begins[starts]), len(starts)).tolist()
        lines = [
            (label[:-1], bands[a:b], label[-1:]) for label, a, b in zip(self._leading, cuts, cuts[1:], strict=False)
        ]
        for (outer, pattern), group in groupby(lines, key=itemgetter(0, 1)):
            inner = [value for _, _, label in group for value in label]
            yield (*zip(outer, outer, strict=True), *([(inner[0], inner[-1])] if inner else [])), pattern
