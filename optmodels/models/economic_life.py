"""The economic life of a machine that is needed for ever (Ogba and Osagiede).

With b = 1 / (1 + interest), upkeep c_j paid at the start of year j, and resale s_n received at the end:

    P(n) = price + sum_{j <= n} b^(j-1) c_j - b^n s_n     the cost of one cycle of n years
    f(n) = P(n) / (1 - b^n)                               the present cost of all cycles
    W(n) = P(n) / sum_{j < n} b^j                         the level payment a year, in advance

The same decision is a keep-or-replace MDP over the machine's age, which the LP solves.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo
from scipy import sparse

from formulations import tolerances
from formulations.check import Check
from formulations.mdp.process import Criterion, Process
from formulations.mdp.stage import Stage
from optmodels.core import fields, sizing
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.request import Request
from optmodels.core.result import Result
from optmodels.files import roles, series
from optmodels.files.roles import Roles
from optmodels.markov import describing
from optmodels.markov.problem import MarkovProblem
from optmodels.reports.blocks import Block, Paragraph, Table, counted, number
from solvers.errors import InputError
from solvers.program import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BUY, KEEP = range(2)  # buying comes first, so that a tie gives the shorter life
_SHARES_OF_PRICE = {"percent": 0.01, "price": 1.0}

_OF_UPKEEP = ("upkeep", "cost", "costs", "maintenance", "maint", "repair", "repairs", "opex", "expense", "expenses")
_OF_RESALE = ("resale", "salvage", "scrap", "residual", "sale", "selling", "trade", "disposal", "value", "worth")
_UPKEEP = series.Kind(
    ("upkeep", "cost", "costs"),
    words=_OF_UPKEEP,
    contrary=("resale", "salvage", "scrap", "residual", "price"),
    others=_OF_RESALE,
    adds_up=True,
)
_RESALE = series.Kind(
    ("resale",), words=_OF_RESALE, contrary=("upkeep", "cost", "costs", "maintenance"), others=_OF_UPKEEP
)


def _series(kind: series.Kind) -> BeforeValidator:
    def read(given: Any, others: ValidationInfo) -> Any:
        named = Roles.of(others.data.get("columns"), ("upkeep", "resale", "year"), added_up=("upkeep",))
        terms = series.Terms(
            others.data.get("price", 0.0), others.data.get(f"{kind.name}_unit"), others.data.get("first_row")
        )
        amounts = series.read(given, kind, named, terms)
        is_guess = series.is_table(given) and kind.name not in named.named
        if is_guess and np.any(amounts) and np.array_equal(amounts, others.data.get("upkeep", ())):
            raise InputError(
                "this is the column that was read as the upkeep. Remove the key, or name the column with "
                f"{roles.hint(resale='HEADING')}."
            )
        return amounts

    return BeforeValidator(read)


def _unit(given: Any) -> float | str:
    if isinstance(given, str) and given in _SHARES_OF_PRICE:
        return given
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 < float(given) < np.inf:
        raise InputError(f'It is {given!r}; give a positive number such as 1000, "percent" or "price".')
    return float(given)


_Amounts = Annotated[tuple[fields.Number, ...], Field(min_length=1), fields.ARRAY]
_Unit = Annotated[float | str, PlainValidator(_unit)]


class EconomicLife(MarkovProblem):
    """`upkeep` and `resale` are lists by year of life, or files that hold them.

    `columns` is `{role: heading}` for those files. `negative_upkeep` and `negative_resale` say what a minus sign means.
    `upkeep_unit` and `resale_unit` say what 1 stands for, and `first_row` whether a table begins with the purchase.
    """

    model: ClassVar[str] = "economic-life"
    title: ClassVar[str] = "Economic life"
    read_by_columns: ClassVar[tuple[str, ...]] = ("upkeep", "resale")

    price: fields.NonNegative
    interest: fields.NonNegative
    columns: fields.Columns = None
    first_row: Literal["purchase", "year"] | None = None
    upkeep_unit: _Unit | None = None
    resale_unit: _Unit | None = None
    upkeep: Annotated[_Amounts, _series(_UPKEEP)]
    resale: Annotated[_Amounts, _series(_RESALE)] | None = None
    negative_upkeep: Literal["cost", "income"] | None = None
    negative_resale: Literal["cost", "income"] | None = None

    def with_keys(self, overrides: Mapping[str, Any]) -> Self:
        if overrides.get("first_row", self.first_row) != self.first_row and self._files.keys() - overrides.keys():
            raise InputError(f"The tables are read already. To change first_row, give {' and '.join(self._files)} too.")
        return super().with_keys(overrides)

    @property
    def notices(self) -> tuple[str, ...]:
        found = [*super().notices, *fields.doubts_about_interest(self.interest)]
        for name, meaning in (("upkeep", "income"), ("resale", "a cost of disposal")):
            years = np.flatnonzero(np.array(getattr(self, name) or ()) < 0) + 1
            if years.size and getattr(self, f"negative_{name}") is None:
                more = f" and {len(years) - 1} more" if len(years) > 1 else ""
                found.append(f"The {name} is negative in year {years[0]}{more}, which was read as {meaning}.")
        return tuple(found)

    @property
    def size(self) -> sizing.Size:
        years = len(self.upkeep)
        return sizing.Size(years + 1, 2 * years, 2 * years, "the length of upkeep")

    @property
    def quantities(self) -> tuple[str, ...]:
        return ("cost", "replacements")

    @property
    def discount(self) -> float:
        return 1 / (1 + self.interest)

    def weighted_means(self) -> Floats:
        """W(n) for n = 1, 2, ..."""
        factors = self.discount ** np.arange(len(self.upkeep))
        cycle = self.price + np.cumsum(factors * self._upkeep()) - self.discount * factors * self._resale()[1:]
        return np.asarray(cycle / np.cumsum(factors))

    def costs(self) -> Floats:
        """f(n). At zero interest that is infinite, and W(n), the cost a year, takes its place."""
        return self.weighted_means() * ((1 + self.interest) / self.interest if self.interest else 1.0)

    def first_crossing(self) -> int | None:
        """The paper's rule: replace after the first n at which one more year costs more than W(n)."""
        resale = self._resale()
        means = self.weighted_means()[:-1]
        one_more = self._upkeep()[1:] + resale[1:-1] - self.discount * resale[2:]
        crossings = np.flatnonzero(one_more > means + tolerances.TIE * np.abs(means))
        return int(crossings[0]) + 1 if crossings.size else None

    def build_process(self) -> Process:
        """Age 0 has no machine. At the last age in the data, the machine must go."""
        ages = np.arange(len(self.upkeep) + 1)
        age, action = np.nonzero(np.column_stack([ages >= 0, (ages > 0) & (ages < ages[-1])]))
        buys = action == BUY
        following = np.where(buys, 1, age + 1)
        cost = self._upkeep()[following - 1] + buys * (self.price - self._resale()[age])
        transition = sparse.eye_array(len(ages), format="csr")[following]
        states = pd.RangeIndex(len(ages), name="age")
        stage = Stage.of(
            states, ("buy", "keep"), age, action, -cost, transition, quantities={"replacements": buys & (age > 0)}
        )
        criterion = Criterion.DISCOUNTED if self.interest else Criterion.AVERAGE
        return Process((stage,), criterion, self.discount, 1.0 * (ages == 0), reward_sign=-1.0)

    def decide(self, plan: EvaluatedPolicy) -> dict[str, Any]:
        """`life` is None if the machine is kept to the end of the data, which is then only a lower bound."""
        kept = next(age for age in range(1, len(self.upkeep) + 1) if "buy" in plan.lottery(age))
        return {
            "life": kept if kept < len(self.upkeep) else None,
            "kept_for": kept,
            "rule_life": self.first_crossing(),
            "costs": self.costs().tolist(),
            "weighted_means": self.weighted_means().tolist(),
        }

    def answer(self, request: Request) -> Result:
        result = super().answer(request)
        if result.objective is None or self.limits or self.goals:
            return result
        costs = self.costs()
        kept = result.decision["kept_for"]
        rule = self.first_crossing()
        check = Check.agreement("the table of f(n)", result.objective, costs.min())
        check &= Check.agreement("the table of f(n)", costs[kept - 1], costs.min())
        notes = list(result.notes)
        if rule is not None and Check.agreement("", costs[rule - 1], costs.min()).passed:
            check &= Check.agreement("the first-crossing rule", result.objective, costs[rule - 1])
        elif rule is not None:
            notes.append(
                f"The first-crossing rule would stop after {counted(rule, 'year')}, which costs "
                f"{number(costs[rule - 1] - costs.min(), 6)} more. "
                "It finds only the first dip when costs rise and fall."
            )
        return replace(result, check=result.check & check if request.check else result.check, notes=tuple(notes))

    def headline(self, result: Result) -> str:
        kept = counted(result.decision["kept_for"], "year")
        if result.decision["life"] is None:
            return (
                f"The data end before costs turn upward: keep the machine for at least {kept}, and add later upkeep "
                f"to find its economic life. {describing.worth(result)}"
            )
        return f"Replace the machine every {kept}. {describing.worth(result)}"

    def brief(self, result: Result) -> str:
        return ("" if result.decision["life"] else "at least ") + counted(result.decision["kept_for"], "year")

    def details(self, result: Result) -> list[Block]:
        years = range(1, len(self.upkeep) + 1)
        columns: dict[str, Any] = {"n": years, "upkeep": self._upkeep()}
        columns["resale"] = None if self.resale is None else self._resale()[1:]
        columns |= {"f(n)": self.costs() if self.interest else None, "W(n)": self.weighted_means()}
        columns[""] = ["best" if year == result.decision["life"] else "" for year in years]
        shown = {name: column for name, column in columns.items() if column is not None}
        caption = "Replacing every n years: f(n) is the present cost of all cycles, and W(n) the level cost a year"
        blocks: list[Block] = [Table.of(caption, shown, zip(*shown.values(), strict=True), brief=True)]
        if rule := result.decision["rule_life"]:
            blocks.append(Paragraph(f"One more year first costs more than W(n) after {counted(rule, 'year')}."))
        return blocks + describing.extras(result)

    def pictures(self, result: Result) -> list[Figure]:
        from optmodels.reports import plots

        costs = dict(enumerate(self.costs(), start=1))
        label = "present cost f(n)" if self.interest else "cost a year W(n)"
        best = result.decision["kept_for"]
        return [
            plots.best_of(
                "The cost of replacing every n years", "life n, in years", label, costs, best, self.brief(result)
            )
        ]

    def _complete(self) -> None:
        if self.resale is not None and len(self.resale) != len(self.upkeep):
            raise InputError(
                f"resale has {len(self.resale)} years and upkeep {len(self.upkeep)}; give both for the same years."
            )
        if self.interest and self.discount == 1:
            raise InputError(f"interest is {self.interest:g}, too small to discount by. Write 0.")
        self._require_signs()

    def _require_signs(self) -> None:
        """Refuse a series that looks as if its signs were reversed, until its key says what they mean."""
        upkeep = self._upkeep()
        resale = self._resale()[1:]
        if self.negative_upkeep != "income" and np.sign(upkeep).sum() < 0:
            if self.negative_upkeep == "cost":
                raise InputError('negative_upkeep is "cost", but upkeep is positive in most years. Remove that key.')
            raise InputError(
                "upkeep is negative in most years, which would make it income. Do the minus signs mean money spent? "
                'If so, set negative_upkeep = "cost". If the machine earns them, set negative_upkeep = "income".'
            )
        if self.negative_resale == "income" and np.sign(resale).sum() < 0 and resale[0] <= 0:
            raise InputError('negative_resale is "income", but resale is positive in most years. Remove that key.')
        # A cost of disposal does not fall as a machine ages, but its price does.
        if self.negative_resale is None and resale[0] < min(resale[-1], 0):
            raise InputError(
                "resale is negative, and rises with age. Do the minus signs mean money received? If so, set "
                'negative_resale = "income". If it costs these amounts to dispose of the machine, set '
                'negative_resale = "cost".'
            )

    def _upkeep(self) -> Floats:
        """By year, with a cost positive."""
        upkeep: Floats = np.array(self.upkeep) * self._worth(self.upkeep_unit)
        return 0.0 - upkeep if self.negative_upkeep == "cost" else upkeep

    def _resale(self) -> Floats:
        """By age from 0, with money received positive."""
        resale: Floats = np.append(0.0, self.resale or np.zeros(len(self.upkeep))) * self._worth(self.resale_unit)
        return 0.0 - resale if self.negative_resale == "income" else resale

    def _worth(self, unit: float | str | None) -> float:
        """In the money of the price."""
        return self.price * _SHARES_OF_PRICE[unit] if isinstance(unit, str) else unit or 1.0
