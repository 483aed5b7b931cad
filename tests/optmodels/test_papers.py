import pytest

import optmodels as om
from optmodels.models.obsolescence import costs
from optmodels.papers import spare_parts
from optmodels.papers.agreement import published

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("economic-life", {"The decision": (2, 2)}),
        ("obsolescence", {"Table 1": (142, 143), "Claims and figures": (5, 5)}),
        (
            "replacement-interval",
            {
                "Tables 7 and 8, slips replayed": (100, 100),
                "Tables 10 to 13, decisions": (8, 17),
                "Tables 10 to 13, criteria": (48, 85),
            },
        ),
        pytest.param(
            "spare-parts",
            {"Table 2": (6403, 6404), "Table 2, unclear cells": (148, 148), "Table 3": (3024, 3024)},
            marks=slow,
        ),
        pytest.param(
            "investment", {"Table 2": (25, 26), "Table 3": (24, 30), "Empty maintenance cells": (39, 39)}, marks=slow
        ),
    ],
)
def test_each_paper_agrees_but_for_its_recorded_differences(name, counts):
    reproduction = om.reproduce(name)
    found = {a.title: (a.agreeing, len(a.entries)) for a in reproduction.papers[name].agreements}
    assert found.items() >= counts.items()
    assert reproduction.unexplained == 0


def test_the_spare_parts_policy_misses_exactly_one_published_cell():
    table = published(spare_parts.__name__, "table2.csv").astype(dict.fromkeys("ikjsx", int))
    cells = spare_parts._beside(table, om.solve(om.example("spare-parts"), method="value-iteration").actions)
    misses = cells[(cells["ours"] != cells["action"]) & (cells["ours"] != cells["alternative"])]
    assert misses[list("ikjsx")].to_numpy().tolist() == [[3, 3, 2, 13, 0]]


def test_a_difference_that_is_not_recorded_fails_the_command(cli, monkeypatch):
    assert cli("reproduce economic-life").status == 0
    monkeypatch.setattr(om.EconomicLife, "first_crossing", lambda problem: 8)
    ran = cli("reproduce economic-life")
    assert ran.status == 1
    assert "NOT A RECORDED DIFFERENCE" in ran.out


def test_a_fault_in_the_fleets_integrals_fails_the_check(monkeypatch):
    honest = costs.fleet_integrals
    monkeypatch.setattr(costs, "fleet_integrals", lambda p: honest(p)._replace(later=honest(p).later * 1.0001))
    assert om.solve(om.example("obsolescence")).check.passed is False
