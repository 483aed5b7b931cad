from fractions import Fraction

import numpy as np
import pytest

import optmodels as om
from tests import cases


@pytest.mark.parametrize("way", cases.WAYS, ids=cases.name_of)
def test_the_papers_example_with_and_without_interest(way):
    result = om.solve(om.example("economic-life"), **way)
    assert (result.status, result.decision["life"], result.decision["rule_life"]) == ("optimal", 9, 9)
    assert result.objective == pytest.approx(float(Fraction(6166410396424047650, 1346638591802133)), rel=1e-9)
    free = om.solve(om.example("economic-life", interest=0), **way)
    assert (free.status, free.decision["life"], free.objective) == ("optimal", 9, pytest.approx(2170 / 9))


def test_an_overhaul_misleads_the_rule_and_the_result_says_so():
    upkeep = list(om.example("economic-life").upkeep)
    result = om.solve(om.example("economic-life", upkeep=[*upkeep[:3], 500, *upkeep[4:]]))
    assert (result.decision["rule_life"], result.decision["life"], result.objective) == (
        3,
        10,
        pytest.approx(5413.333914),
    )
    assert "rule would stop after 3 years" in result.notes[0]


def test_data_that_end_before_costs_turn_upward_give_no_life():
    result = om.solve(om.EconomicLife(price=1000, interest=0.06, upkeep=50 - 40 / 2 ** np.arange(8)))
    assert (result.decision["life"], result.decision["kept_for"]) == (None, 8)
    assert "The data end before costs turn upward" in str(result)


def test_a_tie_gives_the_shorter_life():
    decision = om.solve(om.EconomicLife(price=100, interest=0.06, upkeep=[10, 110, 200])).decision
    assert (decision["life"], decision["rule_life"]) == (1, 2)


@pytest.mark.parametrize("seed", range(6))
def test_resale_and_erratic_costs_against_summed_cash_flows(seed):
    random = np.random.default_rng(seed)
    upkeep, resale, rate = random.uniform(0, 400, 8), random.uniform(0, 700, 8), random.uniform(0.05, 0.3)

    def present_cost(life):
        years = np.arange(1_000)
        trade = (years % life == 0) * (1000 - (years > 0) * resale[life - 1])
        return (upkeep[years % life] + trade) @ (1 + rate) ** -years

    costs = [present_cost(life) for life in range(1, 9)]
    result = om.solve(om.EconomicLife(price=1000, interest=rate, upkeep=upkeep, resale=resale))
    assert (result.status, result.decision["kept_for"], result.decision["costs"]) == (
        "optimal",
        np.argmin(costs) + 1,
        pytest.approx(costs),
    )
