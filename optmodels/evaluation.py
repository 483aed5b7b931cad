"""Price a given policy against the optimum."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from formulations.mdp import durations
from formulations.mdp.dp import absorption
from formulations.tolerances import CHECK, TIE
from optmodels.core import labelled, sections
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.problem import Problem
from optmodels.core.result import Result
from optmodels.files import reading
from optmodels.markov import describing, policies
from optmodels.reports.blocks import Block, Paragraph, Pictures, Table, number
from optmodels.reports.document import Document
from optmodels.reports.reportable import Reportable
from optmodels.solving import solve
from solvers.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Reportable):
    """What a given policy earns exactly, beside the `optimum` of the same problem."""

    plan: EvaluatedPolicy
    optimum: Result
    files: tuple[Path, ...] = ()

    @property
    def problem(self) -> Problem | None:
        return self.optimum.problem

    @property
    def objective(self) -> float:
        return self.plan.objective

    @property
    def values(self) -> pd.Series:
        return labelled.values(self.plan)

    @property
    def totals(self) -> Mapping[str, float]:
        return self.plan.totals

    @property
    def loss(self) -> float | None:
        """How much worse than the optimum. It can be negative only for a policy that misses a limit or goal."""
        best = self.optimum.objective
        if best is None:
            return None
        loss = self.plan.process.reward_sign * (best - self.objective)
        return 0.0 if abs(loss) <= TIE * abs(best) else loss

    @property
    def broken_limits(self) -> list[str]:
        mdp = self.problem and self.problem.markov
        return [name for name, limit in mdp.limits.items() if self.plan.excess(name, limit) > CHECK] if mdp else []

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
        blocks.append(Paragraph("The optimum that it is set against was found as follows."))
        blocks += sections.verdict(self.optimum.status, self.optimum.solver, self.optimum.check)
        blocks.append(Pictures(lambda: [describing.value_picture(self.plan)]))
        blocks.append(Table.of("Totals", ["", "this policy", "the optimum"], rows, even=False))
        command = ["evaluate", f"--policy={self.files[0].name}"] if self.files else None
        problem = self.optimum.problem
        return Document("A policy against the optimum", blocks + (problem.provenance(command) if problem else []))

    def _data(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("objective", "loss", "totals", "broken_limits")}
        return {**own, "optimum": self.optimum.to_dict()}

    def __repr__(self) -> str:
        return f"<Evaluation: objective {number(self.objective)}, loss {self.loss and number(self.loss)}>"


def evaluate(problem: Problem, policy: Any) -> Evaluation:
    """Evaluate a policy exactly, and solve the problem to compare.

    `policy` maps each state to an action or to `{action: probability}`. It may also be a Series, a
    DataFrame like `result.policy`, a file or a DataFrame like policy.csv, or a function from a DataFrame of states to
    their actions. On a finite horizon, states given without an epoch hold at every epoch.
    """
    if (markov := problem.markov) is None:
        raise InputError("Only an MDP has a policy to evaluate. Other models list every decision's cost when solved.")
    process = markov.process
    with reading.reading(Path()) as found:
        shares = (
            policies.from_table(process, policy) if isinstance(policy, str | PathLike) else policies.of(process, policy)
        )
    shares = durations.by_time(process, shares)
    endless = np.flatnonzero(absorption.endless(process, shares))
    if endless.size:
        state = endless[0]
        place = process.state_name(int(state))
        raise InputError(f"From {place} this policy never ends, so it has no total. Change its action there.")
    return Evaluation(EvaluatedPolicy.evaluated(process, shares), solve(problem), tuple(found.sources))
