"""Policies in practice: simulate one, or evaluate the one in use against the optimum."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from formulations.mdp import absorption, simulation
from optmodels.files import reading
from optmodels.markov import describing, policies
from optmodels.markov.plan import Plan
from optmodels.problem import Problem
from optmodels.reports import results
from optmodels.reports.document import Block, Document, Paragraph, Pictures, Table, number
from optmodels.reports.reportable import Reportable, provenance
from optmodels.result import Result
from optmodels.sizing import require_memory
from optmodels.solving import solve
from solvers.errors import InputError

_BYTES_PER_SAMPLE = 100


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Reportable):
    """`samples` has a row for each run. Its first column is the reward or cost; the rest are the quantities."""

    samples: pd.DataFrame
    measure: str
    seed: int
    confidence: float

    @property
    def summary(self) -> pd.DataFrame:
        """For each column: the mean, its confidence interval, and the spread of single runs."""
        runs, mean, deviation = len(self.samples), self.samples.mean(), self.samples.std()
        margin = special.stdtrit(runs - 1, (1 + self.confidence) / 2) * deviation / np.sqrt(runs)
        spread = {f"p{share:02d}": self.samples.quantile(share / 100) for share in (5, 50, 95)}
        return pd.DataFrame({"mean": mean, "low": mean - margin, "high": mean + margin, "std": deviation, **spread})

    @property
    def mean(self) -> float:
        return float(self.summary["mean"].iloc[0])

    @property
    def interval(self) -> tuple[float, float]:
        return float(self.summary["low"].iloc[0]), float(self.summary["high"].iloc[0])

    @property
    def std(self) -> float:
        return float(self.summary["std"].iloc[0])

    def report(self) -> Document:
        low, high = (number(end, 6) for end in self.interval)
        words = (
            f"In {len(self.samples):,} runs the {self.measure} is {number(self.mean, 6)} "
            f"({self.confidence:.0%} confidence interval {low} to {high})."
        )
        caption = f"Means with their intervals, and the spread of single runs (seed {self.seed})"
        table = Table.of(caption, ["", *self.summary], self.summary.itertuples(), digits=6)
        return Document("Simulation", [Paragraph(words, "lead"), Pictures(self._histogram), table])

    def _data(self) -> dict[str, Any]:
        stated = {"runs": len(self.samples), "seed": self.seed, "confidence": self.confidence}
        return {**stated, "summary": self.summary.to_dict("index")}

    def _histogram(self) -> list[Any]:
        from optmodels.reports import plots

        figure, axes = plots.chart("The spread of single runs", self.measure.removeprefix("expected "), "runs")
        axes.hist(self.samples.iloc[:, 0].astype(np.float32), bins=40)
        return [figure]

    def __repr__(self) -> str:
        return f"<Simulation of {len(self.samples):,} runs: mean {number(self.mean, 6)}, std {number(self.std, 4)}>"


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Reportable):
    """What a given policy earns exactly, beside the `optimum` of the same problem."""

    plan: Plan
    optimum: Result
    files: tuple[Path, ...] = ()

    @property
    def objective(self) -> float:
        return self.plan.objective

    @property
    def values(self) -> pd.Series:
        return self.plan.labelled_values()

    @property
    def totals(self) -> Mapping[str, float]:
        return self.plan.totals

    @property
    def loss(self) -> float | None:
        """How much worse than the optimum. It can be negative only for a policy that misses a limit or goal."""
        best = self.optimum.objective
        return None if best is None else self.plan.process.sign * (best - self.objective) + 0.0

    @property
    def broken_limits(self) -> list[str]:
        limits = getattr(self.optimum.problem, "limits", {})
        met = {name: np.clip(self.totals[name], limit.lower, limit.upper) for name, limit in limits.items()}
        return [name for name, nearest in met.items() if not np.isclose(nearest, self.totals[name], 1e-7, 0)]

    @property
    def succeeded(self) -> bool:
        return self.optimum.succeeded

    @property
    def _sources(self) -> Collection[Path]:
        return (*self.files, *self.optimum._sources)

    def report(self) -> Document:
        words = f"Under this policy the {describing.measure(self.plan.process)} is {number(self.objective)}."
        if self.loss is not None and self.optimum.objective is not None:
            words += f" The optimum is {number(self.optimum.objective)}, so the policy loses {number(self.loss, 6)}."
        blocks: list[Block] = [Paragraph(words, "lead")]
        blocks += [Paragraph(f"It breaks the limit on {name}.", "note") for name in self.broken_limits]
        rows = [(name, total, self.optimum.totals.get(name)) for name, total in self.totals.items()]
        blocks += [Pictures(lambda: [describing.value_picture(self.plan)])]
        blocks += [Table.of("Totals", ["", "this policy", "the optimum"], rows), *results.verdict(self.optimum)]
        return Document("A policy against the optimum", blocks + provenance(lambda: self.optimum.to_dict()["inputs"]))

    def _data(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("objective", "loss", "totals", "broken_limits")}
        return {**own, "optimum": self.optimum.to_dict()}

    def __repr__(self) -> str:
        return f"<Evaluation: objective {number(self.objective)}, loss {self.loss and number(self.loss)}>"


def simulate(
    result: Result | Evaluation,
    runs: int = 10_000,
    *,
    seed: int = 0,
    steps: int | None = None,
    confidence: float = 0.95,
) -> Simulation:
    """Run a result's policy from the start distribution. The same seed gives the same runs."""
    if (plan := result.plan) is None:
        raise InputError("This result has no policy to simulate: it is not of an MDP, or has no solution.")
    if runs < 2 or seed < 0 or (steps is not None and steps < 1) or not 0 < confidence < 1:
        raise InputError("Give at least 2 runs and 1 step, a seed of 0 or more, and a confidence between 0 and 1.")
    names = plan.process.quantity_names
    require_memory(f"{runs:,} runs", _BYTES_PER_SAMPLE * runs * len(names), "runs")
    samples = pd.DataFrame(simulation.simulate(plan.process, plan.policy, runs, seed, steps), columns=names)
    return Simulation(samples, describing.measure(plan.process), seed, confidence)


def evaluate(problem: Problem, policy: Any) -> Evaluation:
    """Evaluate a policy exactly, and solve the problem to compare.

    `policy` maps each state to an action or to `{action: probability}`. It may also be a Series, a
    DataFrame like `result.policy`, a file like policy.csv, or a function from a DataFrame of states to
    their actions. On a finite horizon, states given without an epoch hold at every epoch.
    """
    if (markov := problem.markov) is None:
        raise InputError("Only an MDP has a policy to evaluate. Other models list every decision's cost when solved.")
    process = markov.process
    with reading.reading(Path()) as found:
        shares = (
            policies.from_file(process, policy) if isinstance(policy, str | PathLike) else policies.of(process, policy)
        )
    for state in np.flatnonzero(absorption.endless(process, shares))[:1]:
        place = process.state_name(int(state))
        raise InputError(f"From {place} this policy never ends, so it has no total. Change its action there.")
    return Evaluation(Plan.evaluated(process, shares), solve(problem), tuple(found.sources))
