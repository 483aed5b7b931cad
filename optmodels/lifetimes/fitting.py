"""`om.fit`: a lifetime fitted to failure records, and the age of replacement that follows from it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from optmodels.files.roles import Roles
from optmodels.lifetimes import age_replacement, distributions, headings, likelihood, reading
from optmodels.lifetimes.age_replacement import BestAge
from optmodels.lifetimes.dates import Calendar
from optmodels.lifetimes.flags import Meanings
from optmodels.lifetimes.lifetime import Lifetime
from optmodels.lifetimes.records import Records
from optmodels.reports.blocks import Block, Paragraph, Pictures, Table, counted, number
from optmodels.reports.document import Document
from optmodels.reports.reportable import Reportable, record
from solvers.errors import InputError, require_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CLEARLY_BETTER = 2.0  # in AIC
_FEW_FAILURES = 5


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Reportable):
    """`intervals` are Wald intervals, formed on the logarithm of each positive parameter."""

    distribution: str
    parameters: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]
    log_likelihood: float
    confidence: float
    records: Records
    costs: Mapping[str, float] = field(default_factory=dict)
    calendar: Calendar = field(default_factory=Calendar)
    columns: Mapping[str, Any] = field(default_factory=dict)
    _meanings: Meanings = field(default_factory=Meanings)

    @property
    def aic(self) -> float:
        return 2 * len(self.parameters) - 2 * self.log_likelihood

    @cached_property
    def aics(self) -> dict[str, float]:
        """The AIC of each distribution that these records can be fitted to, best first."""
        found = {self.distribution: self.aic}
        for other in distributions.FAMILIES.keys() - found.keys():
            with suppress(InputError):
                found[other] = fit(self.records, other).aic
        return dict(sorted(found.items(), key=lambda item: item[1]))

    @cached_property
    def lifetime(self) -> Lifetime:
        return Lifetime(self.distribution, self.parameters, distributions.law(self.distribution, self.parameters), self)

    @cached_property
    def best_age(self) -> BestAge | None:
        """For the two costs, if they were given."""
        return self.lifetime.best_age(**self.costs) if self.costs else None

    @property
    def _sources(self) -> Collection[Path]:
        return self.records.files

    def sentence(self) -> str:
        records = self.records
        values = " and ".join(f"{name} {number(value, 5)}" for name, value in self.parameters.items())
        data = f"{counted(records.failures, 'failure')} and {counted(records.units - records.failures, 'running unit')}"
        return (
            f"From {data}, the {self.distribution} fit has {values}; the mean life is {self._age(self.lifetime.mean)}."
        )

    def report(self) -> Document:
        least = min(self.aics.values())
        estimates = [(name, value, *self.intervals[name]) for name, value in self.parameters.items()]
        entries = "".join(f", {name} = {number(value)}" for name, value in self.parameters.items())
        blocks: list[Block] = [
            *(Paragraph(text, "lead") for text in (self._advice(), self.sentence()) if text),
            *(Paragraph(text) for text in self._allowances()),
            *(Paragraph(text, "note") for text in self._notes()),
            Pictures(lambda: [*([self._cost_picture()] if self.costs else []), self.picture()]),
            Table.of(
                f"Estimates, with {self.confidence:.0%} intervals",
                ["parameter", "estimate", "low", "high"],
                estimates,
                digits=5,
            ),
            Table.of(
                "Lower AIC is better",
                ["distribution", "AIC", "above the best"],
                [(n, a, a - least) for n, a in self.aics.items()],
                digits=6,
            ),
            Paragraph(f"Log-likelihood {number(self.log_likelihood)}. For a problem file:"),
            Paragraph(f'lifetime = {{ distribution = "{self.distribution}"{entries} }}'),
        ]
        inputs: dict[str, Any] = {
            "records": self.records.source,
            "distribution": self.distribution,
            "confidence": self.confidence,
        }
        inputs |= {**self.calendar.given, **self._meanings.given, **self.costs}
        inputs |= {"columns": self.columns} if self.columns else {}
        return Document("A lifetime fitted to failure records", blocks + record(lambda: inputs))

    def picture(self) -> Figure:
        """Where observation starts late, the curve from the records starts on the fitted one."""
        from optmodels.reports import plots

        name = "Turnbull" if self.records.between_inspections.any() else "Kaplan-Meier"
        figure, axes = plots.chart(f"The fitted lifetime over the {name} curve", self._axis, "share surviving")
        curve = []
        marks = []
        for stretch in self.records.stretches():
            start = stretch.entry.min()
            times, survival = stretch.kaplan_meier()
            points = np.array([np.append(start, times), np.append(1, survival) * self.lifetime.survival(start)])
            curve += [points, np.full((2, 1), np.nan)]
            marks.append(points[:, 1:][:, np.isin(times, stretch.time[~stretch.failed])])
        late = ", allowing for late entry" if self.records.entry.any() else ""
        axes.step(*np.hstack(curve[:-1]), where="post", label=name + late)
        smooth = np.linspace(0, 1.05 * self.records.time.max(), 300)
        axes.plot(smooth, self.lifetime.survival(smooth), "--", label=f"{self.distribution} fit")
        if not self.records.failed.all():
            axes.plot(*np.hstack(marks), "|", color="black", label="still running")
        axes.set_ylim(0, 1.03)
        plots.legend(figure)
        return figure

    def _cost_picture(self) -> Figure:
        from optmodels.reports import plots

        best = self.best_age
        assert best is not None
        reach = 2 * self.lifetime.mean if best.run_to_failure or not best.age else 4 * best.age
        ages = np.linspace(0, reach, 301)[1:]
        figure, axes = plots.chart("The cost of replacing at each age", self._axis, f"cost per {self._one_unit}")
        axes.plot(ages, self.lifetime.cost_rate(ages, **self.costs), label="replace at this age")
        axes.axhline(best.run_to_failure_cost_rate, linestyle="--", color=plots.GREY, label="run to failure")
        if not best.run_to_failure:
            axes.plot(best.age, best.cost_rate, "*", markersize=16, color=plots.PALETTE[3], label="best age")
        axes.set_ylim(0, min(2 * best.run_to_failure_cost_rate, 5 * best.cost_rate) or None)
        plots.legend(figure)
        return figure

    def _advice(self) -> str:
        best = self.best_age
        if best is None:
            return ""
        rate = f"{number(best.cost_rate, 5)} per {self._one_unit}"
        if best.run_to_failure:
            return f"Run to failure, at a cost of {rate}. No age of preventive replacement is cheaper."
        to_failure = number(best.run_to_failure_cost_rate, 5)
        return (
            f"Replace at age {self._age(best.age)}, or at failure. That costs {rate}, which is "
            f"{number(100 * best.saving, 3)}% less than running to failure ({to_failure})."
        )

    def _allowances(self) -> list[str]:
        records = self.records
        late = int(records.count[records.entry > 0].sum())
        vague = int(records.count[records.between_inspections].sum())
        parts = [
            *([f"{counted(late, 'unit')} that came under observation late"] if late else []),
            *([f"{counted(vague, 'failure')} known only to lie between two inspections"] if vague else []),
        ]
        return [f"The fit allows for {' and for '.join(parts)}."] if parts else []

    def _notes(self) -> list[str]:
        notes = list(self.records.notices)
        better, least = next(iter(self.aics.items()))
        if self.aic - least > _CLEARLY_BETTER:
            notes.append(f"The {better} distribution fits these records clearly better.")
        if self.records.failures < _FEW_FAILURES:
            notes.append("With so few failures, the estimates and their intervals are only a rough guide.")
        if self.best_age is None or self.best_age.run_to_failure:
            return notes
        if self.best_age.age > self.records.time.max():
            notes.append("No unit in the records has reached that age, so it rests on the distribution's shape alone.")
        if "shape" in self.intervals and self.intervals["shape"][0] <= 1:
            notes.append("The shape may be 1 or less. The part would then not wear out, and no age would pay.")
        return notes

    def _age(self, age: float) -> str:
        return f"{number(age, 5)} {self.records.time_unit or ''}".strip()

    @property
    def _axis(self) -> str:
        return f"age in {self.records.time_unit}" if self.records.time_unit else "age"

    @property
    def _one_unit(self) -> str:
        return (self.records.time_unit or "unit of time").removesuffix("s")

    def _data(self) -> dict[str, Any]:
        own = ("distribution", "parameters", "log_likelihood", "intervals", "confidence", "aic", "aics")
        best = self.best_age
        return {
            **{name: getattr(self, name) for name in own},
            "units": self.records.units,
            "failures": self.records.failures,
            "mean": self.lifetime.mean,
            "time_unit": self.records.time_unit,
            "best_age": best and {**asdict(best), "run_to_failure": best.run_to_failure},
            "notes": self._notes(),
        }

    def __repr__(self) -> str:
        return f"<Fit {self.distribution}: {', '.join(f'{n}={number(v, 5)}' for n, v in self.parameters.items())}>"


def fit(
    records: Any,
    distribution: str = "weibull",
    *,
    confidence: float = 0.95,
    preventive_cost: float | None = None,
    failure_cost: float | None = None,
    time_unit: str | None = None,
    as_of: Any = None,
    observed_from: Any = None,
    day_first: bool | None = None,
    columns: Mapping[str, Any] | None = None,
    failed_when: Any = None,
    running_when: Any = None,
) -> Fit:
    """`records` is a file, a DataFrame, a dict of columns, or a list of times.

    The usual columns are `time` and `failed` (0 if still running), with `count`, `entry` and `last_ok` if need be.
    Dates, in the columns `installed` and `failed_on`, become ages in `time_unit`; such records run from
    `observed_from` to `as_of`. With the two costs, the fit has a `best_age`.

    `columns` gives the heading of each role, like `{"time": "U", "entry": "T"}`. Under `unused`, it lists the columns
    to leave out. `failed_when` lists the words of the column `failed` that mean a failure, or `running_when` those
    that do not.
    """
    require_choice("distribution", str(distribution), distributions.FAMILIES)
    if not (isinstance(confidence, Real) and 0 < confidence < 1):
        raise InputError(f"The confidence is {confidence!r}; give a level between 0 and 1, such as 0.95.")
    given = {"preventive_cost": preventive_cost, "failure_cost": failure_cost}
    costs = {name: cost for name, cost in given.items() if cost is not None}
    if len(costs) == 1:
        raise InputError("The best age needs both the preventive cost and the failure cost. Give the other too.")
    age_replacement.require_amounts(**costs)
    calendar = Calendar(time_unit, as_of, observed_from, day_first)
    roles = Roles.of(columns, headings.NAMEABLE)
    meanings = Meanings.of(failed_when, running_when)
    for_reading = [*calendar.given, *meanings.given, *(["columns"] if roles else [])]
    if isinstance(records, Records) and for_reading:
        raise InputError(f"These records are read already. To set {for_reading[0]}, give their file again.")
    data = records if isinstance(records, Records) else reading.read(records, calendar, roles, meanings)
    estimates = likelihood.estimate(data, distribution, confidence)
    return Fit(distribution, *estimates, confidence, data, costs, calendar, roles.given, meanings)
