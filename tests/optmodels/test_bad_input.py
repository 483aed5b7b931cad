import numpy as np
import pytest

import optmodels as om
from optmodels.core import sizing
from tests.cases import FOREST, table

P, R = FOREST


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("mdp", {"discont": 0.9}, "problem.toml: Unknown key 'discont'. Did you mean 'discount'"),
        ("mdp", {"discount": 1.5}, "discount is 1.5; it must be less than or equal to 1"),
        ("mdp", {"discount": 1}, "discount is 1; with no horizon it must be"),
        ("mdp", {"horizon": True}, "horizon: It is true"),
        ("mdp", {"start": "god"}, "no state 'god'. Did you mean 'good'"),
        ("mdp", {"start": {"good": 0.5}}, "sum to 0.5"),
        ("mdp", {"criterion": "total"}, "state 'good' can never reach an absorbing state"),
        ("mdp", {"limits.downtme.at_most": 1}, "Did you mean 'downtime'"),
        ("mdp", {"limits.downtime.atmost": 1}, "Did you mean 'at_most'"),
        ("mdp", {"table": "machin.csv"}, "no such file. Did you mean 'machine.csv'"),
        ("mdp", {"model": "spareparts"}, "Did you mean 'spare-parts'"),
        ("spare-parts", {"start.spare": 1}, "Unknown key 'start.spare'. Did you mean 'spares'"),
        ("spare-parts", {"start.spares": 21}, "at most spares_capacity"),
        ("spare-parts", {"price": None}, "Missing key: price"),
        ("spare-parts", {"price": float("nan")}, "price is nan"),
        ("spare-parts", {"price_step": 1e200, "horizon": 4}, "overflow"),
        ("investment", {"new_drift": 1e3, "horizon": 2}, "overflow"),
        ("economic-life", {"upkeep": [1, "x"]}, "upkeep, entry 2 is 'x'"),
        ("obsolescence", {"old_ages": [1, 2]}, "one for each of the 10 units"),
        ("obsolescence", {"adaptive": True, "horizon": np.inf}, "finite horizon"),
        ("replacement-interval", {"weights.cost": 1}, "Did you mean 'cost_rate'"),
        ("replacement-interval", {"goals.scor.at_least": 1}, "Did you mean 'score'"),
    ],
)
def test_a_faulty_key_is_named_with_its_remedy(name, keys, message):
    with pytest.raises(om.InputError, match=message):
        om.solve(om.example(name, **keys))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (([[[0.7, 0.2, 0.1], [0.45, 0.9, 0.45], [0, 0, 1]]], [1, 2, 3]), "state 1, action 0 sum to 1.8"),
        ((P * [1, 1, np.nan], R), "is nan"),
        ((P, R * [1, np.nan]), "reward for state 0, action 1 is nan"),
        ((P, R.T), r"R has shape \(2, 3\)"),
        ((P, np.where([[1], [0], [0]], -np.inf, R)), "state 0 has no action"),
        ((P[:, :2], R), r"P\[0\] has shape"),
    ],
)
def test_faulty_arrays_are_refused(arrays, message):
    with pytest.raises(om.InputError, match=message):
        om.MDP.from_arrays(*arrays, discount=0.9)


def test_a_cycle_that_pays_makes_the_total_unbounded():
    rows = [
        ("a", "go", {"b": 1}, 2),
        ("b", "back", {"a": 1}, -1),
        ("b", "stop", {"end": 1}, 0),
        ("end", "rest", {"end": 1}, 0),
    ]
    with pytest.raises(om.InputError, match="unbounded: from state 'a'.*gain 0.5 a step"):
        om.MDP.from_table(table(rows, "reward"), criterion="total")


def test_a_papers_numbers_are_not_defaults():
    with pytest.raises(om.InputError, match="Missing keys: horizon, discount"):
        om.SpareParts()


@pytest.mark.parametrize(
    ("name", "keys", "drivers"),
    [
        ("spare-parts", {"spares_capacity": 10**7}, "spares_capacity"),
        ("investment", {"profit_step": 1e-9}, "profit_step"),
        ("obsolescence", {"units": 10_000, "adaptive": True}, "units"),
    ],
)
def test_a_model_that_cannot_fit_is_refused_before_it_is_built(name, keys, drivers):
    with pytest.raises(om.InputError, match=f"too large.*driven by.*{drivers}"):
        om.solve(om.example(name, **keys))


def test_with_little_memory_the_leaner_route_is_taken_or_advised(monkeypatch):
    problem = om.example("spare-parts", horizon=6)
    monkeypatch.setattr(sizing, "available_memory", lambda: 2 * problem.size.memory("epochs"))
    assert om.solve(problem).solver.route == "epochs"
    with pytest.raises(om.InputError, match='The route "epochs" would fit'):
        om.solve(problem, route="matrix")
