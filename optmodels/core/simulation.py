"""The runs of a simulation, summed up."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from optmodels.reports.blocks import Paragraph, Pictures, Table, number
from optmodels.reports.document import Document
from optmodels.reports.reportable import Reportable


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Reportable):
    """`samples` has a row for each run. Its first column is the reward or cost; the rest are the quantities."""

    samples: pd.DataFrame
    measure: str
    seed: int
    confidence: float

    @property
    @np.errstate(invalid="ignore")  # a quantity's total may be infinite
    def summary(self) -> pd.DataFrame:
        """For each column: the mean, its confidence interval, and the spread of single runs."""
        runs = len(self.samples)
        mean = self.samples.mean()
        deviation = self.samples.std()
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
        table = Table.of(caption, ["", *self.summary], self.summary.itertuples(), digits=6, even=False)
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
