"""Maximum likelihood for failure records. With f the density and S the survival, a unit contributes

    f(time)                    if it failed at a known age,
    S(last_ok) - S(time)       if it failed between two inspections,
    S(time)                    if it is still running,

each divided by S(entry), since a unit that had failed before then would not be in the records.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from optmodels import tolerances
from optmodels.lifetimes import distributions
from optmodels.lifetimes.records import Records
from solvers.errors import InputError
from solvers.program import Floats

# For derivatives, as a share of a standard error: small enough for the curvature, large enough for rounding.
_STEP = 1e-3
_NEWTON_STEPS = 3
# If the logarithm of a shape is less certain than this, the likelihood has only levelled off, and has no peak.
_LEVELLED_OFF = 30.0


class Estimate(NamedTuple):
    parameters: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    log_likelihood: float


def log_likelihood(law: Any, records: Records) -> float:
    vague = records.between_inspections
    exact = records.failed & ~vague
    late = records.entry > 0
    terms = np.empty(len(exact))
    terms[exact] = law.logpdf(records.time[exact])
    terms[~exact] = law.logsf(records.last_ok[~exact])
    if vague.any():
        terms[vague] += np.log(-np.expm1(law.logsf(records.time[vague]) - terms[vague]))
    if late.any():
        terms[late] -= law.logsf(records.entry[late])
    return float((records.count * terms).sum())


def estimate(records: Records, distribution: str, confidence: float) -> Estimate:
    """The intervals are Wald intervals, formed on the logarithm of each positive parameter."""
    names, make = next(iter(distributions.FAMILIES[distribution].items()))
    _require_enough(records, distribution, len(names))

    def parameters(point: Floats) -> Floats:
        return np.where(np.array(names) == "mu", point, np.exp(point))

    def negative_log_likelihood(point: Floats) -> float:
        with np.errstate(all="ignore"), suppress(OverflowError, ZeroDivisionError):
            total = log_likelihood(make(*parameters(point).tolist()), records)
            return -total if np.isfinite(total) else np.inf
        return np.inf

    # Start from the exponential's estimate: the time that was observed, for each failure.
    observed = (records.time + records.last_ok) / 2 - records.entry
    log_mean = np.log((records.count * observed).sum() / records.failures)
    start = np.array([{"scale": log_mean, "mu": log_mean, "rate": -log_mean}.get(name, 0.0) for name in names])
    point, errors = _minimise(negative_log_likelihood, start)
    margin = special.ndtri((1 + confidence) / 2) * errors
    with np.errstate(over="ignore"):
        low, best, high = (parameters(point + shift).tolist() for shift in (-margin, 0.0, margin))
    flat = any(error > _LEVELLED_OFF for name, error in zip(names, errors, strict=True) if name in ("shape", "sigma"))
    if flat or not np.isfinite([*best, *errors]).all():
        raise InputError(
            f"{records.source}: these records do not settle a {distribution} fit. Add records, or try another."
        )
    intervals = dict(zip(names, zip(low, high, strict=True), strict=True))
    return Estimate(dict(zip(names, best, strict=True)), intervals, -negative_log_likelihood(point))


def _require_enough(records: Records, distribution: str, parameters: int) -> None:
    """Refuse records whose likelihood only grows as the life becomes endless, nil, or one certain age."""
    if not records.failures:
        raise InputError(f"{records.source}: too few failures. There is none; add records of failures.")
    if not (records.last_ok > records.entry).any():
        raise InputError(f"{records.source}: no unit was seen working for any time. Add records of some that were.")
    first = records.time[records.failed].min()
    if parameters > 1 and records.last_ok.max() <= first:
        raise InputError(
            f"{records.source}: too few failures. Every life could be exactly {first:g}, so a {distribution} fit has "
            'no spread to find. Add records, or use the distribution "exponential".'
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
