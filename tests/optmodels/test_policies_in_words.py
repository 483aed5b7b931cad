"""What a report says of a policy over named variables is true of every state."""

import re

import numpy as np
import pytest

import optmodels as om

STATES = {"age": [3, 0, 1.5, 7], "stock": range(3), "site": ["north", "south", "east"], "urgent": [False, True]}


def prescribed(choose, actions=("keep", "repair", "replace"), states=STATES, **keys):
    """A problem whose best policy is the given one."""
    rules = {"reward": lambda s, a: choose(s, a), "discount": 0.5} | keys
    return om.solve(om.MDP.from_rules(states, actions, **rules), method="policy-iteration")


def holds(term, state):
    if match := re.fullmatch(r"(\w+) is (not )?(.+)", term):
        return (state[match[1]] in match[3].split(" or ")) != bool(match[2])
    return eval(term.replace(" = ", " == "), {}, state)


@pytest.mark.parametrize("seed", range(8))
def test_the_conditions_give_every_state_its_action(seed):
    random = np.random.default_rng(seed)
    wanted = {}

    def choose(s, a):
        usual = "replace" if s.age > 2 and s.site != "east" else "keep"
        drawn = random.choice([usual, "repair"], p=[0.85, 0.15])
        return a == wanted.setdefault((s.age, s.stock, s.site, s.urgent), drawn)

    result = prescribed(choose, valid=lambda s: (s.stock + s.age + seed) % 4 != 0)
    [rules] = result.to_dict()["rules"]
    assert rules["complete"]
    for label, action in wanted.items():
        state = dict(zip(STATES, label, strict=True))
        said = {case["do"] for case in rules["cases"] if all(holds(term, state) for term in case["when"])}
        assert (said or {rules["otherwise"]}) == {action}


@pytest.mark.parametrize(
    ("replaces", "words"),
    [
        (lambda s: s.age >= 3, "replace when age >= 3, otherwise keep"),
        (lambda s: 1 < s.age < 5 and s.urgent, "replace when 1.5 <= age <= 3 and urgent, otherwise keep"),
        (lambda s: s.site != "east" and s.stock == 0, "replace when stock = 0 and site is not east, otherwise keep"),
        (lambda s: False, "always keep"),
    ],
)
def test_a_threshold_is_said_in_one_sentence(replaces, words):
    result = prescribed(lambda s, a: a == ("replace" if replaces(s) else "keep"))
    assert result.headline.startswith(f"Policy: {words}.")


def test_each_variable_of_an_action_has_its_own_rule_and_picture():
    result = prescribed(
        lambda s, a: (a.repair == (s.age > 2)) + (a.order == 2 * (s.stock == 0)),
        {"repair": [False, True], "order": range(3)},
    )
    assert result.headline.startswith("Policy: repair when age >= 3; order 2 when stock = 0, otherwise order 0.")
    assert result.actions[7, 0, "east", True] == "repair, order 2"
    assert len(result.plot()) == 2


def test_the_visited_states_come_first():
    start = {"age": 7, "stock": 1, "site": "south", "urgent": False}
    result = prescribed(lambda s, a: a == ("replace" if s.age > 5 else "repair" if s.urgent else "keep"), start=start)
    assert result.headline.startswith("Policy, in the states that it visits: replace when age = 7")
    rules, states = (block for block in result.report().blocks if hasattr(block, "rows"))
    assert rules.rows[0] == ("replace", "age = 7", "100.0%")
    assert states.rows[0][:5] == ("7", "1", "south", "no", "replace")


def test_the_user_chooses_the_epoch_and_the_variables_drawn():
    result = prescribed(lambda s, a: a == ("replace" if s.stock + s.epoch > 4 else "keep"), horizon=5)
    assert "always keep" in result.headline
    assert "hold up to epoch 2" in str(result)
    assert "Policy at epoch 4: replace when stock >= 1" in result.viewed(epoch=4).headline

    [figure] = result.viewed(x="epoch", y="stock", at={"age": 3, "site": "east", "urgent": True}).plot()
    [axes] = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("epoch", "stock")
    assert axes.images[0].get_array().tolist() == [[stock + epoch > 4 for epoch in range(1, 6)] for stock in range(3)]


def test_a_policy_with_no_pattern_says_that_its_rules_are_incomplete():
    result = prescribed(lambda s, a: a == ("keep", "replace")[(s.x + s.y) % 2], states={"x": range(20), "y": range(20)})
    assert not result.to_dict()["rules"][0]["complete"]
    assert "180 more states" in str(result)
