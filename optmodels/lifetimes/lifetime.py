"""A lifetime: its survival, the time that it runs, and the life that it has left."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic_core import core_schema

from optmodels import tolerances
from optmodels.lifetimes import age_replacement, dates, distributions, flags
from optmodels.lifetimes.age_replacement import BestAge
from solvers.errors import InputError
from solvers.program import Floats

if TYPE_CHECKING:
    from optmodels.lifetimes.fitting import Fit
    from optmodels.lifetimes.renewal import Renewal

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_BODY = np.linspace(0.1, 0.9, 9)
_HEAD = 10.0 ** -np.arange(2, 18)
_TAIL = 10.0 ** -np.r_[2:20, 20:301:2]
_LAST_SURVIVORS = 1e-280  # below this, the mesh has too little left to integrate


@dataclass(frozen=True, eq=False, repr=False)
class Lifetime:
    """Build one with `Lifetime.of`, from a problem file's table or any continuous SciPy distribution."""

    distribution: str
    parameters: Mapping[str, float]
    law: Any
    fit: Fit | None = None
    _renewals: dict[float, Renewal] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, given: Any) -> Lifetime:
        from optmodels.lifetimes import fitting

        if isinstance(given, Lifetime | fitting.Fit):
            return given if isinstance(given, Lifetime) else given.lifetime
        if not isinstance(given, Mapping):
            return cls("scipy", {}, _suitable(given))._with_finite_mean()
        parameters = {name: value for name, value in given.items() if name != "distribution"}
        if "records" in parameters:
            if parameters.keys() - {"records", "columns", *flags.KEYS, *dates.KEYS}:
                raise InputError(
                    "Give either records or parameters, not both: the records are fitted. "
                    f"They may come with columns, {', '.join([*flags.KEYS, *dates.KEYS])}."
                )
            return fitting.fit(distribution=given.get("distribution", "weibull"), **parameters).lifetime
        if "distribution" not in given:
            raise InputError(f"Missing key: distribution. Add it, as one of: {', '.join(distributions.FAMILIES)}.")
        law = distributions.law(str(given["distribution"]), parameters)
        return cls(given["distribution"], parameters, law)._with_finite_mean()

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(cls.of)

    @cached_property
    def mean(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.law.mean())

    def survival(self, time: ArrayLike, age: ArrayLike = 0.0) -> Floats:
        """The chance of running for a further `time`. Logarithms keep it accurate at any age."""
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(np.exp(self.law.logsf(np.add(age, time)) - self.law.logsf(age))))

    def failed_by(self, time: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self.law.cdf(time))

    def density(self, time: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(self.law.pdf(time), posinf=0.0))

    def uptime(self, time: ArrayLike) -> Floats:
        """The mean time run by `time`: the integral of the survival up to it."""
        time = np.minimum(time, self.mesh[-1])
        panel = np.searchsorted(self.mesh, time, side="right") - 1
        return np.asarray(np.append(0.0, np.cumsum(self._areas))[panel] + self._area(self.mesh[panel], time))

    def beyond(self, time: ArrayLike) -> Floats:
        """The integral of the survival from `time` on, summed from the far end so that no digit cancels."""
        time = np.minimum(time, self.mesh[-1])
        panel = np.searchsorted(self.mesh, time)
        missed = self.mean - self._areas.sum()  # by a tail too heavy for floating point to reach its end
        tails = np.append(np.cumsum(self._areas[::-1])[::-1], 0.0) + missed * (missed > tolerances.INTEGRAL * self.mean)
        return np.asarray(tails[panel] + self._area(time, self.mesh[panel]))

    def remaining_life(self, age: ArrayLike) -> Floats:
        """The mean life left at an age. Far in the tail, that is one over the hazard."""
        alive = self.survival(age)
        with np.errstate(all="ignore"):
            far = np.nan_to_num(np.exp(self.law.logsf(age) - self.law.logpdf(age)), posinf=0.0)
            return np.where(alive > _LAST_SURVIVORS, self.beyond(age) / alive, far)

    def renewal(self, time: ArrayLike) -> Floats:
        """The mean number of failures by `time`, each unit being replaced at once by a new one."""
        from optmodels.lifetimes import renewal

        reach = float(np.max(time))
        covering = next((known for horizon, known in self._renewals.items() if horizon >= reach), None)
        if covering is None:
            covering = self._renewals[reach] = renewal.solve(self, reach)
        return covering(np.asarray(time, dtype=float))

    def cost_rate(
        self,
        age: ArrayLike,
        preventive_cost: float,
        failure_cost: float,
        *,
        preventive_downtime: float = 0.0,
        failure_downtime: float = 0.0,
    ) -> Floats:
        """The long-run cost per unit of time, if a part is replaced at this `age` or at failure."""
        alive = self.survival(age)
        failed = self.failed_by(age)
        cycle = self.uptime(age) + preventive_downtime * alive + failure_downtime * failed
        with np.errstate(all="ignore"):
            return np.asarray((preventive_cost * alive + failure_cost * failed) / cycle)

    def best_age(
        self,
        preventive_cost: float,
        failure_cost: float,
        *,
        preventive_downtime: float = 0.0,
        failure_downtime: float = 0.0,
    ) -> BestAge:
        """The `age` with the least `cost_rate`. `failure_cost` is all that a failure costs, the new part included."""
        costs = {"preventive_cost": preventive_cost, "failure_cost": failure_cost}
        downtimes = {"preventive_downtime": preventive_downtime, "failure_downtime": failure_downtime}
        age_replacement.require_amounts(**costs, **downtimes)
        mesh = self.mesh[1:]
        return age_replacement.best(
            partial(self.cost_rate, **costs, **downtimes),
            mesh[self.survival(mesh) > tolerances.NEGLIGIBLE],
            failure_cost / (self.mean + failure_downtime),
        )

    @cached_property
    def mesh(self) -> Floats:
        """Times from 0 between which the survival is smooth: quantiles, and never more than a doubling apart."""
        with np.errstate(all="ignore"):
            points = np.concatenate([self.law.support(), self.law.ppf(np.append(_HEAD, _BODY)), self.law.isf(_TAIL)])
        points = np.append(points, distributions.jumps(self.law))
        points = points[np.isfinite(points) & (points > tolerances.UNDERFLOW)]
        doublings = 2.0 ** np.arange(np.ceil(np.log2(points.min())), np.log2(points.max()))
        return np.unique(np.concatenate([[0.0], points, doublings]))

    def keys_given(self) -> Any:
        if self.fit is not None:
            return {"distribution": self.distribution, "records": self.fit.records}
        return {"distribution": self.distribution, **self.parameters} if self.parameters else self

    def description(self) -> dict[str, Any]:
        if self.parameters:
            return {"distribution": self.distribution, **self.parameters}
        name = getattr(getattr(self.law, "dist", None), "name", "distribution")
        quantiles = hashlib.sha256(self.law.ppf(np.linspace(0, 1, 1001)).tobytes()).hexdigest()
        return {"distribution": f"SciPy's {name}", "mean": self.mean, "sha256": quantiles}

    @cached_property
    def _areas(self) -> Floats:
        return self._area(self.mesh[:-1], self.mesh[1:])

    def _area(self, start: ArrayLike, end: ArrayLike) -> Floats:
        half = np.subtract(end, start) / 2
        return np.asarray(half * (self.survival(np.add(start, half)[..., None] + half[..., None] * _NODES) @ _WEIGHTS))

    def _with_finite_mean(self) -> Lifetime:
        if not 0 < self.mean < np.inf:
            raise InputError(f"The mean life is {self.mean:g}; choose a distribution with a finite, positive mean.")
        return self

    def __repr__(self) -> str:
        return f"<Lifetime {', '.join(f'{name}={value}' for name, value in self.description().items())}>"


def _suitable(given: Any) -> Any:
    discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(given).__mro__)
    law = distributions.Classic(given) if hasattr(given, "iccdf") and not discrete else given
    frozen = (
        hasattr(law, "logsf") and hasattr(law, "pdf") and not hasattr(law, "pmf") and not getattr(law, "numargs", 0)
    )
    if not frozen:
        raise InputError(
            'Give a table like { distribution = "weibull", shape = 2, scale = 1 }, or a continuous SciPy '
            "distribution with its parameters, like scipy.stats.gamma(2, scale=5)."
        )
    if not np.all(law.support()[0] >= 0):
        raise InputError("The distribution allows negative times. Choose one on the positive numbers, or truncate it.")
    return law
