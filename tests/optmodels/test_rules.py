"""MDPs from rules, against plain recursions over the same rules; and what a faulty rule is told."""

import logging
import pickle
import tracemalloc
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import optmodels as om

PUMP = {
    "states": {"wear": range(4), "stock": range(3)},
    "actions": {"repair": [False, True], "order": range(2)},
    "allowed": lambda s, a: a.repair <= s.stock and s.stock - a.repair + a.order <= 2,
    "act": lambda s, a: {"wear": 0 if a.repair else s.wear, "stock": s.stock - a.repair + a.order},
    "drift": lambda s: [(0.7, {}), (0.3, {"wear": min(s.wear + 1, 3)})],
    "cost": lambda s, a: 5 * s.wear + 8 * a.repair + 2 * a.order + s.stock,
    "quantities": {"empty": lambda s, a: s.stock == 0, "stock": lambda s, a: s.stock},
    "start": {"wear": 0, "stock": 2},
    "discount": 0.95,
}
VECTORISED = {
    "allowed": lambda s, a: (a.repair <= s.stock) & (s.stock - a.repair + a.order <= 2),
    "act": lambda s, a: {"wear": np.where(a.repair, 0, s.wear), "stock": s.stock - a.repair + a.order},
    "drift": lambda s: [(0.7, {}), (0.3, {"wear": np.minimum(s.wear + 1, 3)})],
    "vectorised": True,
}


def pump(**changes):
    return om.MDP.from_rules(**PUMP | changes)


def pump_by_hand(**keys):
    rows = []
    for wear, stock, repair, order in product(range(4), range(3), range(2), range(2)):
        after, left = wear * (1 - repair), stock - repair + order
        if repair <= stock and left <= 2:
            amounts = 5 * wear + 8 * repair + 2 * order + stock, stock == 0
            for chance, worn in ((0.7, after), (0.3, min(after + 1, 3))):
                rows.append((f"{wear}{stock}", f"{repair}{order}", f"{worn}{left}", chance, *amounts))
    columns = ["state", "action", "next_state", "probability", "cost", "empty"]
    return om.MDP.from_table(pd.DataFrame(rows, columns=columns), **{"start": "02", "discount": 0.95} | keys)


@pytest.mark.parametrize("style", [{}, VECTORISED], ids=["plain", "vectorised"])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"horizon": 7},
        {"criterion": "average", "discount": None},
        {"limits": {"empty": {"at_most": 1.5}}},
        {"criterion": "average", "discount": None, "limits": {"empty": {"at_most": 0.05}}},
        {"goals": {"empty": {"at_most": 0.3}}, "horizon": 9},
        {"limits": {"empty": {"at_most": 1.5}}, "deterministic": True},
    ],
)
def test_rules_give_the_answer_of_the_table_written_by_hand(style, keys):
    ours, theirs = om.solve(pump(**style, **keys)), om.solve(pump_by_hand(**keys))
    assert (ours.status, ours.objective) == ("optimal", pytest.approx(theirs.objective))
    assert ours.values.tolist() == pytest.approx(theirs.values.tolist())
    assert ours.values.index.names[-2:] == ["wear", "stock"]


@pytest.mark.parametrize("form", ["occupancy", "value"])
@pytest.mark.parametrize("route", ["pyomo", "matrix", "blocks", "confirm"])
def test_post_decision_states_work_with_no_horizon_on_every_route(route, form):
    expected = om.solve(pump_by_hand(), method="policy-iteration").values.tolist()
    assert om.solve(pump(), route=route, form=form).values.tolist() == pytest.approx(expected)


def test_a_model_from_rules_can_be_edited_explained_and_swept():
    limited = om.solve(pump_by_hand(limits={"empty": {"at_most": 1.5}}))
    model = om.formulate(pump())
    model.rarely_empty = pyo.Constraint(expr=model.total["empty"] <= 1.5)
    assert len(model.post_occupancy) == 12
    assert om.solve(model).shadow_prices["rarely_empty"] == pytest.approx(limited.shadow_prices["empty"])
    assert om.explain(pump()).value_objective == pytest.approx(om.solve(pump_by_hand()).objective)
    swept = om.sweep(pump(), {"discount": [0.5, 0.9]}, jobs=2).table["objective"]
    assert swept.tolist() == pytest.approx([om.solve(pump_by_hand(discount=d)).objective for d in (0.5, 0.9)])


def seasons(**keys):
    """A tank that may be overfilled between the action and the drift, and grows with the epoch."""
    return om.MDP.from_rules(
        states={"level": [0.0, 0.1, 0.2, 0.3, 0.4], "weather": ["dry", "wet"]},
        actions=["wait", "fill"],
        valid=lambda s: s.level <= 0.1 * min(s.epoch, 3) + 1e-9,
        act=lambda s, a: {"level": s.level + 0.1 * (a == "fill")},
        drift=lambda s: [
            (1 / (s.epoch + 1), {"weather": "wet", "level": min(s.level, 0.3)}),
            (s.epoch / (s.epoch + 1), {"weather": "dry", "level": max(s.level - 0.1, 0)}),
            (0, {"level": 99}),
        ],
        reward=lambda s, a: 10 * s.level * (s.weather == "dry") - (a == "fill") * (s.epoch % 3),
        terminal=lambda s: s.epoch * s.level,
        discount=0.9,
        **keys,
    )


@pytest.mark.parametrize("horizon", [1, 2, 6])
def test_rules_that_read_the_epoch_equal_the_recursion_at_any_horizon(horizon):
    @cache
    def value(epoch, tenths, weather):
        if epoch > horizon:
            return epoch * tenths / 10
        return max(
            tenths * (weather == "dry")
            - fill * (epoch % 3)
            + 0.9 / (epoch + 1) * value(epoch + 1, min(tenths + fill, 3), "wet")
            + 0.9 * epoch / (epoch + 1) * value(epoch + 1, max(tenths + fill - 1, 0), "dry")
            for fill in (0, 1)
        )

    problem = seasons(horizon=4).replace(horizon=horizon)
    for copy in (problem, pickle.loads(pickle.dumps(problem)).replace()):
        values = om.solve(copy).values
        assert values.tolist() == pytest.approx([value(e, round(10 * level), w) for e, level, w in values.index])
        assert len(values.loc[1]) == 4


def test_a_rule_that_ignores_the_epoch_is_asked_once():
    asked = []
    problem = pump(horizon=50, drift=lambda s: asked.append((s.wear, s.stock)) or {}, cost=lambda s, a: s.epoch)
    assert len(asked) == len(set(asked))
    assert om.solve(problem).objective == pytest.approx(sum(t * 0.95 ** (t - 1) for t in range(1, 51)))


def test_the_total_until_failure_is_the_closed_form():
    problem = om.MDP.from_rules(
        {"wear": range(6)},
        ["run"],
        drift=lambda s: [(0.75, {}), (0.25, {"wear": min(s.wear + 1, 5)})],
        reward=lambda s, a: s.wear < 5,
        criterion="total",
        start={"wear": 1},
    )
    assert om.solve(problem).objective == pytest.approx(4 / 0.25)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cost": lambda s, a: 1 / (s.wear - 2)}, r"'cost', at wear 2, stock 0, action 'no repair, order 0'.*ZeroDiv"),
        ({"cost": lambda s, a: s.waer}, "no variable 'waer'. Did you mean 'wear'"),
        ({"cost": lambda s, a: a.repiar}, "an action has no variable 'repiar'"),
        ({"cost": lambda s, a: a == "repair"}, "Compare one variable"),
        ({"cost": lambda s, a: None}, "returns None. Return a number"),
        ({"cost": lambda s, a: "5"}, "Return a number"),
        ({"cost": lambda s: 1}, r"called with \(s, a\)"),
        ({"cost": lambda s, a: float("inf")}, "with `allowed`"),
        ({"cost": lambda s, a: s.epoch}, "without a horizon"),
        ({"cost": lambda s, a: 1 / (s.epoch - 3), "horizon": 5}, "at epoch 3, wear 0"),
        ({"reward": lambda s, a: 1}, "one rule for the objective"),
        ({"drift": lambda s: {"wear": s.wear + 1}}, r"'drift', at wear 3, stock 0: it makes wear 4.*\(0, 1, 2, 3\)"),
        ({"drift": lambda s: {"wear": s.wear / 2}}, "it makes wear 0.5"),
        ({"drift": lambda s: {"waer": 0}}, "'waer', which is not a variable. Did you mean 'wear'"),
        ({"drift": lambda s: [(0.7, {}), (0.2995, {})]}, "at wear 0, stock 0: its probabilities sum to 0.9995"),
        ({"drift": lambda s: [(1.5, {}), (-0.5, {})]}, "the probability -0.5"),
        ({"drift": lambda s: [({}, 1.0)]}, r"a list of \(probability, changes\)"),
        ({"drift": lambda s: setattr(s, "wear", 0)}, "may not assign"),
        ({"allowed": lambda s, a: s.stock > 0}, "at wear 0, stock 0: it allows no action"),
        ({"valid": lambda s: s.wear < 3}, "leads to wear 3, stock 0, which `valid` rejects"),
        ({"valid": lambda s: False}, "accepts no state"),
        ({"start": {"wear": 0}}, "no value for stock"),
        ({"start": {"wear": 0, "stok": 1}}, "Did you mean 'stock'"),
        ({"start": {"wear": 9, "stock": 1}}, "no state with wear 9"),
        ({"states": {"wear": 4}}, "states.wear is 4; give a list"),
        ({"states": {"epoch": [1]}}, "a meaning of its own"),
        ({"states": {"wear": [1, 1]}}, "none twice"),
        ({"vectorized": True}, "Did you mean 'vectorised'"),
        ({"view": {"x": "waer"}}, "view.x: there is no variable"),
        ({"view": {"epoch": 2}}, "there is no horizon"),
        ({"vectorised": True}, "use np.where"),
        (VECTORISED | {"cost": lambda s, a: s.wear - s.wear.mean()}, "mixes its rows"),
        (VECTORISED | {"drift": lambda s: {"wear": s.wear.max()}}, "mixes its rows"),
        (VECTORISED | {"cost": lambda s, a: np.arange(3)[s.wear]}, "at wear 3, stock 0, action.*IndexError"),
        (VECTORISED | {"cost": lambda s, a: s.wear[:2]}, "one entry a row"),
        (VECTORISED | {"drift": lambda s: {"wear": s.wear + 1}}, "at wear 3, stock 0: it makes wear 4"),
    ],
)
def test_a_faulty_rule_gets_one_message_with_its_place(changes, message):
    with pytest.raises(om.InputError, match=message):
        pump(**changes)


@pytest.mark.parametrize(("values", "horizon"), [(100, None), (30, 100_000)])
def test_a_model_that_cannot_fit_is_refused_before_it_is_built(values, horizon):
    tracemalloc.start()
    with pytest.raises(om.InputError, match="too large"):
        om.MDP.from_rules(
            dict.fromkeys("abcd", range(values)),
            range(500),
            cost=lambda s, a: s.epoch if horizon else 1,
            discount=0.9,
            horizon=horizon,
        )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_a_long_build_reports_its_progress(caplog):
    with caplog.at_level(logging.INFO, "optmodels"):
        om.MDP.from_rules({"age": range(60_000)}, ["a", "b"], cost=lambda s, a: s.age, discount=0.9, vectorised=True)
    assert "about 60,000 states and 120,000 pairs" in caplog.text
    assert "'cost': 100,000 of 120,000" in caplog.text


@pytest.mark.parametrize("through", ["frame", "file"])
def test_a_table_with_a_column_for_each_variable_reads_back(through, tmp_path):
    limits = {"stock": {"at_most": 9}}
    table = pump().to_table()
    assert list(table)[:7] == ["wear", "stock", "action", "next_wear", "next_stock", "probability", "cost"]
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "pump.csv", index=False)
    source = table if through == "frame" else tmp_path / "pump.csv"
    again = om.solve(om.MDP.from_table(source, discount=0.95, start=PUMP["start"], limits=limits))
    original = om.solve(pump(limits=limits))
    assert again.objective == pytest.approx(original.objective)
    assert again.values[3, 1] == pytest.approx(original.values[3, 1])


def test_a_table_by_epoch_reads_back():
    problem = seasons(horizon=5).replace(terminal=None)
    again = om.MDP.from_table(problem.to_table(), discount=0.9)
    assert om.solve(again).values.to_dict() == pytest.approx(om.solve(problem).values.to_dict())


def test_from_product_gives_putermans_two_state_values():
    R = [[5, 10], [-1, -np.inf]]
    Q = [[(0.5, 0.5), (0, 1)], [(0, 1), (0.5, 0.5)]]
    assert om.solve(om.MDP.from_product(R, Q, discount=0.95)).values.tolist() == pytest.approx([-60 / 7, -20])
    with pytest.raises(om.InputError, match="give R"):
        om.MDP.from_product(R, Q[0], discount=0.95)


@pytest.mark.parametrize("keys", [{}, VECTORISED], ids=["plain", "vectorised"])
def test_a_rule_may_change_a_dict_that_it_has_given(keys):
    def drift(s):
        changes = {"wear": s.wear}
        yield 0.7, changes
        changes["wear"] = np.minimum(s.wear + 1, 3)
        yield 0.3, changes

    assert om.solve(pump(**keys | {"drift": drift})).objective == pytest.approx(om.solve(pump_by_hand()).objective)


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (lambda s, a: 10 ** (7 * s.wear) / 1e18, "at wear 3, stock 0.*overflows"),
        (lambda s, a: (s.wear > 1) + a.repair, "at wear 2, stock 1.*adds two flags"),
    ],
)
def test_sums_that_numpy_does_differently_are_refused(cost, message):
    with pytest.raises(om.InputError, match=message):
        pump(**VECTORISED, cost=cost)


def test_a_table_by_epoch_takes_the_terminal_values_of_its_rules():
    keys = {"horizon": 3, "terminal": {0: 2, 1: 50}, "discount": 0.5}
    rules = om.MDP.from_rules(
        {"worn": [0, 1]}, ["fix"], act=lambda s, a: {"worn": 0}, cost=lambda s, a: s.epoch, **keys
    )
    assert om.solve(om.MDP.from_table(rules.to_table(), **keys)).objective == pytest.approx(1 + 1 + 0.75 + 0.25)


def test_a_quantity_named_like_a_next_state_survives_a_table():
    problem = pump(quantities={"next_job": lambda s, a: 1})
    assert om.solve(om.MDP.from_table(problem.to_table(), discount=0.95)).totals["next_job"] == pytest.approx(20)


def test_the_headline_keeps_a_rule_for_states_that_are_only_passed_through():
    problem = om.MDP.from_rules(
        {"wear": range(4)},
        ["run", "fix"],
        act=lambda s, a: {"wear": 1} if a == "fix" else {},
        cost=lambda s, a: s.wear + (a == "fix"),
        criterion="average",
        start=3,
    )
    assert "fix when wear >= 2" in om.solve(problem).headline
