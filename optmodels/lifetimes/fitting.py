"""Fit a lifetime to records by maximum likelihood: densities for the failures, survivals for the rest."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import optimize, special

from optmodels import tolerances
from optmodels.files.tables import Source
from optmodels.lifetimes import distributions
from optmodels.lifetimes.lifetime import Lifetime
from optmodels.lifetimes.records import Records
from optmodels.reports.blocks import Block, Paragraph, Pictures, Table, counted, number
from optmodels.reports.document import Document
from optmodels.reports.reportable import Reportable, provenance
from solvers.errors import InputError, require_choice
from solvers.program import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# For derivatives, as a share of a standard error: small enough for the curvature, large enough for rounding.
_STEP = 1e-3
_NEWTON_STEPS = 3
_CLEARLY_BETTER = 2.0  # in AIC


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Reportable):
    """`intervals` are Wald intervals, formed on the logarithm of each positive parameter."""

    distribution: str
    parameters: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]
    log_likelihood: float
    confidence: float
    records: Records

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

    @property
    def _sources(self) -> Collection[Path]:
        return self.records.files

    def sentence(self) -> str:
        values = " and ".join(f"{name} {number(value, 5)}" for name, value in self.parameters.items())
        running = len(self.records.time) - self.records.failures
        data = f"{counted(self.records.failures, 'failure')} and {counted(running, 'running unit')}"
        return (
            f"From {data}, the {self.distribution} fit has {values}; the mean life is {number(self.lifetime.mean, 5)}."
        )

    def report(self) -> Document:
        blocks: list[Block] = [
            Paragraph(self.sentence(), "lead"),
            *(Paragraph(n, "note") for n in self.records.notices),
        ]
        best, least = next(iter(self.aics.items()))
        if self.aic - least > _CLEARLY_BETTER:
            blocks.append(Paragraph(f"The {best} distribution fits these records clearly better.", "note"))
        estimates = [(name, value, *self.intervals[name]) for name, value in self.parameters.items()]
        entries = "".join(f", {name} = {number(value)}" for name, value in self.parameters.items())
        blocks += [
            Pictures(lambda: [self.picture()]),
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
        inputs = {"records": self.records.source, "distribution": self.distribution, "confidence": self.confidence}
        return Document("A lifetime fitted to failure records", blocks + provenance(lambda: inputs))

    def picture(self) -> Figure:
        from optmodels.reports import plots

        times, survival = self.records.kaplan_meier()
        figure, axes = plots.chart("The fitted lifetime over the Kaplan-Meier curve", "time", "share surviving")
        axes.step(np.append(0, times), np.append(1, survival), where="post", label="Kaplan-Meier")
        smooth = np.linspace(0, 1.05 * times[-1], 300)
        axes.plot(smooth, self.lifetime.survival(smooth), "--", label=f"{self.distribution} fit")
        if (running := np.isin(times, self.records.time[~self.records.failed])).any():
            axes.plot(times[running], survival[running], "|", color="black", label="still running")
        axes.set_ylim(0, 1.03)
        plots.legend(figure)
        return figure

    def _data(self) -> dict[str, Any]:
        own = ("distribution", "parameters", "log_likelihood", "intervals", "confidence", "aic", "aics")
        counts = {"units": len(self.records.time), "failures": self.records.failures, "mean": self.lifetime.mean}
        return {**{name: getattr(self, name) for name in own}, **counts, "notes": self.records.notices}

    def __repr__(self) -> str:
        return f"<Fit {self.distribution}: {', '.join(f'{n}={number(v, 5)}' for n, v in self.parameters.items())}>"


def fit(records: Source | Records, distribution: str = "weibull", *, confidence: float = 0.95) -> Fit:
    """`records` is a file or a DataFrame with the columns `time` and `failed` (0 if still running)."""
    require_choice("distribution", str(distribution), distributions.FAMILIES)
    if not (isinstance(confidence, Real) and 0 < confidence < 1):
        raise InputError(f"The confidence is {confidence!r}; give a level between 0 and 1, such as 0.95.")
    data = records if isinstance(records, Records) else Records.read(records)
    names, make = next(iter(distributions.FAMILIES[distribution].items()))
    if (distinct := len(np.unique(data.time[data.failed]))) < len(names):
        other = ' Add records, or use the distribution "exponential".' if distinct else " Add records of failures."
        raise InputError(
            f"{data.source}: too few failures. A {distribution} fit needs at least {len(names)} at different "
            f"times, and there {'is' if distinct == 1 else 'are'} {distinct}.{other}"
        )

    def parameters(point: Floats) -> Floats:
        return np.where(np.array(names) == "mu", point, np.exp(point))

    def negative_log_likelihood(point: Floats) -> float:
        with np.errstate(all="ignore"), suppress(OverflowError, ZeroDivisionError):
            law = make(*parameters(point).tolist())
            total = law.logpdf(data.time[data.failed]).sum() + law.logsf(data.time[~data.failed]).sum()
            return -float(total) if np.isfinite(total) else np.inf
        return np.inf

    # Start from the exponential's estimate, which has a closed form.
    log_mean = np.log(data.time.sum() / data.failures)
    start = np.array([{"scale": log_mean, "mu": log_mean, "rate": -log_mean}.get(name, 0.0) for name in names])
    point, errors = _minimise(negative_log_likelihood, start)
    margin = special.ndtri((1 + confidence) / 2) * errors
    with np.errstate(over="ignore"):
        low, best, high = (parameters(point + shift).tolist() for shift in (-margin, 0.0, margin))
    if not np.isfinite([*best, *errors]).all():
        raise InputError(
            f"{data.source}: these records do not settle a {distribution} fit. Add records, or try another."
        )
    intervals = dict(zip(names, zip(low, high, strict=True), strict=True))
    return Fit(
        distribution, dict(zip(names, best, strict=True)), intervals, -negative_log_likelihood(point), confidence, data
    )


def _minimise(function: Callable[[Floats], float], start: Floats) -> tuple[Floats, Floats]:
    """The minimum and its standard errors. A simplex search gets near, and Newton's method finishes."""
    simplex = np.vstack([start, start + 0.5 * np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": tolerances.SIMPLEX_SEARCH, "fatol": np.inf, "maxfev": 2_000}
    with np.errstate(all="ignore"):
        point = optimize.minimize(function, start, method="Nelder-Mead", options=options).x
        errors = np.full(len(start), 0.01)
        for _ in range(_NEWTON_STEPS):
            steps = np.diag(_STEP * errors)
            near, far = (np.array([function(point + a) - function(point - a) for a in k * steps]) for k in (1, 2))
            slope = (8 * near - far) / 12
            curvature = [
                [sum(i * j * function(point + i * a + j * b) for i in (1, -1) for j in (1, -1)) / 4 for b in steps]
                for a in steps
            ]
            if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] <= 0:
                errors = errors * 100  # the steps were lost in rounding, or there is no minimum
                continue
            covariance = steps @ np.linalg.inv(curvature) @ steps
            point = point - steps @ np.linalg.solve(curvature, slope)
            errors = np.sqrt(covariance.diagonal())
    return point, errors if np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 0 else errors * np.nan
