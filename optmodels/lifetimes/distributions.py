"""The distributions that a problem file can name, and their parameters."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from solvers.errors import InputError, require_choice
from solvers.program import Floats

# For each distribution, the sets of parameters that define it. A fit reports the first.
FAMILIES: dict[str, dict[tuple[str, ...], Callable[..., Any]]] = {
    "weibull": {
        ("shape", "scale"): lambda shape, scale: stats.weibull_min(shape, scale=scale),
        ("shape", "rate"): lambda shape, rate: stats.weibull_min(shape, scale=rate ** (-1 / shape)),
    },
    "exponential": {
        ("rate",): lambda rate: stats.expon(scale=1 / rate),
        ("mean",): lambda mean: stats.expon(scale=mean),
        ("scale",): lambda scale: stats.expon(scale=scale),
    },
    "lognormal": {
        ("mu", "sigma"): lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
        ("shape", "scale"): lambda shape, scale: stats.lognorm(shape, scale=scale),
    },
    "gamma": {
        ("shape", "scale"): lambda shape, scale: stats.gamma(shape, scale=scale),
        ("shape", "rate"): lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    },
}


def law(distribution: str, parameters: Mapping[str, Any]) -> Any:
    """The frozen SciPy distribution."""
    require_choice("distribution", distribution, FAMILIES)
    ways = FAMILIES[distribution]
    names = next((names for names in ways if set(names) == set(parameters)), None)
    if names is None:
        offered = "; or ".join(" and ".join(names) for names in ways)
        raise InputError(f"{distribution} takes {offered}; or records. This has: {', '.join(parameters) or 'none'}.")
    for name, value in parameters.items():
        least = -math.inf if name == "mu" else 0
        if isinstance(value, bool) or not isinstance(value, Real) or not least < float(value) < math.inf:
            raise InputError(f"{name} is {value!r}; give a finite{'' if name == 'mu' else ', positive'} number.")
    try:
        return ways[names](**{name: float(value) for name, value in parameters.items()})
    except OverflowError:
        raise InputError(
            "These parameters make the life too long to compute with. Use a larger unit of time."
        ) from None


def jumps(law: Any) -> Floats:
    """The ages at which a histogram's density jumps. SciPy has no public name for them."""
    histogram = getattr(law, "dist", law)
    if not isinstance(histogram, stats.rv_histogram):
        return np.empty(0)
    return np.asarray(np.interp(histogram._hbins, histogram.support(), law.support()))


class Classic:
    """One of SciPy's newer distribution objects, under the method names of the frozen ones."""

    def __init__(self, modern: Any) -> None:
        self.cdf = modern.cdf
        self.pdf = modern.pdf
        self.logpdf = modern.logpdf
        self.sf = modern.ccdf
        self.logsf = modern.logccdf
        self.ppf = modern.icdf
        self.isf = modern.iccdf
        self.mean = modern.mean
        self.support = modern.support
