"""Semi-Markov processes against their textbook LPs, and `ends` against an explicit absorbing state."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import optmodels as om

COLUMNS = ["state", "action", "next_state", "probability", "cost"]


def tijms(**keys):
    running = {1: (0.9, 0.1, 0, 0, 0), 2: (0, 0.8, 0.1, 0.05, 0.05), 3: (0, 0, 0.7, 0.1, 0.2), 4: (0, 0, 0, 0.5, 0.5)}
    return om.MDP.from_rules(
        states={"condition": range(1, 6)},
        actions=["run", "repair"],
        allowed=lambda s, a: s.condition < 5 if a == "run" else s.condition > 1,
        act=lambda s, a: (
            [(p, {"condition": c}) for c, p in enumerate(running[s.condition], 1)] if a == "run" else {"condition": 1}
        ),
        cost=lambda s, a: 0 if a == "run" else {2: 7, 3: 7, 4: 5, 5: 10}[s.condition],
        quantities={"days": lambda s, a: 2 if s.condition == 5 else 1},
        duration="days",
        **keys,
    )


@pytest.mark.parametrize(
    "way", [{}, {"form": "value"}, {"solver": "cbc"}, {"method": "value-iteration"}, {"method": "policy-iteration"}]
)
def test_tijms_maintenance_example(way):
    result = om.solve(tijms(criterion="average"), **way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.43379, abs=5e-6))
    assert "repair when condition >= 4" in result.headline
    assert "cost per day" in result.headline


def random_smdp(seed, states=5, actions=3):
    random = np.random.default_rng(seed)
    Q = random.dirichlet(np.full(states, 0.6), (states, actions))
    cost, wear = random.uniform(0, 10, (2, states, actions))
    hours = 10 ** random.uniform(-1, 1.3, (states, actions))
    return cost, Q, wear, hours


def textbook_lp(cost, Q, wear, hours, discount, cap):
    """x counts decisions: per unit of time, or discounted."""
    states, actions = cost.shape
    own = np.repeat(np.eye(states), actions, axis=0)
    if discount is None:
        rows, sides = np.vstack([(own - Q.reshape(-1, states)).T, hours.ravel()]), np.append(np.zeros(states), 1)
    else:
        rows, sides = (own - (discount ** hours[..., None] * Q).reshape(-1, states)).T, np.full(states, 1 / states)
    return linprog(cost.ravel(), [wear.ravel()], [cap], rows, sides)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("discount", [None, 0.97])
def test_durations_with_a_limit_match_the_textbook_lp(seed, discount):
    cost, Q, wear, hours = data = random_smdp(seed)
    keys = {"criterion": "average"} if discount is None else {"discount": discount}
    free = om.MDP.from_product(
        cost, Q, minimise=True, quantities={"wear": wear, "hours": hours}, duration="hours", **keys
    )
    for method in ("lp", "value-iteration", "policy-iteration"):
        assert om.solve(free, method=method).objective == pytest.approx(textbook_lp(*data, discount, 1e9).fun)

    least = textbook_lp(wear, Q, wear, hours, discount, 1e9).fun
    cap = (least + om.solve(free).totals["wear"]) / 2
    expected = textbook_lp(*data, discount, cap)
    limited = free.replace(limits={"wear": {"at_most": cap}})
    decisions = expected.x.reshape(cost.shape)
    for form in ("occupancy", "value"):
        result = om.solve(limited, form=form)
        assert (result.status, result.objective) == ("optimal", pytest.approx(expected.fun))
        assert result.shadow_prices["wear"] == pytest.approx(expected.ineqlin.marginals[0])
        assert result.policy.to_numpy() == pytest.approx(decisions / decisions.sum(axis=1, keepdims=True), abs=1e-6)
    assert om.evaluate(limited, result.policy).objective == pytest.approx(expected.fun)
    low, high = om.simulate(result, 2_000, confidence=0.9999, steps=300).interval
    assert low < expected.fun < high


def test_relative_values_and_regrets_solve_the_semi_markov_optimality_equations():
    cost, Q, _, hours = random_smdp(7)
    problem = om.MDP.from_product(
        cost, Q, minimise=True, quantities={"hours": hours}, duration="hours", criterion="average"
    )
    result = om.solve(problem)
    relative = result.relative_values.to_numpy()
    excess = cost - result.objective * hours + Q @ relative - relative[:, None]
    assert excess.min(axis=1) == pytest.approx(np.zeros(5), abs=1e-9)
    assert result.regret.tolist() == pytest.approx(excess.ravel(), abs=1e-9)
    assert "relative value" in str(result)


def test_a_run_with_no_chance_in_it_has_no_spread_whatever_its_durations():
    rows = [("a", "go", "b", 1, 3, 2.5), ("b", "go", "a", 1, 1, 0.5)]
    table = pd.DataFrame(rows, columns=[*COLUMNS, "weeks"])
    simulation = om.simulate(om.solve(om.MDP.from_table(table, duration="weeks", discount=0.9, start="a")), 50)
    assert (simulation.mean, simulation.std) == pytest.approx(((3 + 0.9**2.5) / (1 - 0.9**3), 0), abs=1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"duration": "dys", "criterion": "average"}, "no quantity 'dys'.*'days'"),
        ({"horizon": 3}, "counts decisions"),
        ({"duration": "cost", "discount": 0.9}, "is 0 for condition 1, action 'run'; it must be above 0"),
    ],
)
def test_a_faulty_duration_is_refused(keys, message):
    with pytest.raises(om.InputError, match=message):
        tijms(criterion="average").replace(**{"criterion": None} | keys)


def ending_table(seed):
    """Some pairs never end, some may, and some surely do. Some are free, so there are free cycles."""
    random = np.random.default_rng(seed)
    rows = []
    for state in range(6):
        for action in range(3):
            stops = 0.3 if action == 0 else random.choice([0, 0, 0, 0.5, 1])
            cost = random.choice([0, random.uniform(1, 5)])
            targets = random.choice(6, 2, replace=False)
            rows += [(state, action, t, (1 - stops) / 2, cost, False, action) for t in targets if stops < 1]
            rows += [(state, action, 0, stops, cost - 20 * random.random(), True, action)] if stops else []
    return pd.DataFrame(rows, columns=[*COLUMNS, "done", "effort"])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("keys", [{"criterion": "total"}, {"discount": 0.9}, {"horizon": 4}])
def test_ends_is_the_same_as_an_absorbing_state(seed, keys):
    table = ending_table(seed)
    explicit = table.assign(next_state=table["next_state"].mask(table["done"], 6)).drop(columns="done")
    explicit.loc[len(explicit)] = 6, 0, 6, 1.0, 0.0, 0
    ours = om.MDP.from_table(table, ends="done", start=0, **keys)
    theirs = om.MDP.from_table(explicit, start=0, **keys)
    expected = om.solve(theirs)
    for problem in (ours, om.MDP.from_table(ours.to_table(), ends="done", start=0, **keys)):
        for method in ("lp", "value-iteration", "policy-iteration"):
            result = om.solve(problem, method=method)
            assert result.succeeded
            assert result.values.tolist() == pytest.approx(expected.values[result.values.index].tolist())
    low, high = om.simulate(result, 4_000, confidence=0.9999).interval
    assert low - 1e-9 <= expected.objective <= high + 1e-9
    limits = {"effort": {"at_most": expected.totals["effort"] / 2}}
    assert om.solve(ours.replace(limits=limits)).objective == pytest.approx(
        om.solve(theirs.replace(limits=limits)).objective
    )


@pytest.mark.parametrize("chance", [1e-3, 1e-9, 1e-14])
def test_a_rare_ending_keeps_its_digits(chance):
    rows = [("up", "run", "up", 1 - chance, 1, "no"), ("up", "run", None, chance, 1, "yes")]
    problem = om.MDP.from_table(pd.DataFrame(rows, columns=[*COLUMNS, "done"]), ends="done", criterion="total")
    result = om.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1 / chance, rel=1e-9))


def test_with_rules_ends_names_the_actions_that_stop():
    problem = om.MDP.from_rules(
        {"offer": [1, 2, 3]},
        ["wait", "sell"],
        drift=lambda s: [(1 / 3, {"offer": offer}) for offer in (1, 2, 3)],
        reward=lambda s, a: s.offer if a == "sell" else -0.5,
        quantities={"sold": lambda s, a: a == "sell"},
        ends="sold",
        criterion="total",
    )
    result = om.solve(problem)
    assert result.values.tolist() == pytest.approx([1.75, 2, 3])
    assert "sell when offer >= 2" in result.headline


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ends": "dne"}, "no column 'dne'"),
        ({"ends": "effort"}, "not yes or no"),
        ({"criterion": "average"}, "no long"),
    ],
)
def test_a_faulty_ending_is_refused(keys, message):
    with pytest.raises(om.InputError, match=message):
        om.MDP.from_table(ending_table(0), **{"ends": "done", "criterion": "total"} | keys)


def test_a_duration_too_short_to_discount_is_refused():
    table = pd.DataFrame([("up", "run", "up", 1, 1)], columns=COLUMNS).assign(days=1e-13)
    with pytest.raises(om.InputError, match="too near 1"):
        om.MDP.from_table(table, discount=0.9, duration="days")
