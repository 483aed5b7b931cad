"""Synthetic everyday models. Each of the large ones has the quantity `spend`."""

import itertools

import numpy as np

import optmodels as om

PARTS = ["spend_0", "spend_1", "spend_2"]


def _spending(spend, variable, in_parts):
    """With `in_parts`, also what is spent where a variable leaves each remainder, when it is divided by three."""
    parts = {name: lambda s, a, k=k: spend(s, a) * (getattr(s, variable) % 3 == k) for k, name in enumerate(PARTS)}
    return {"spend": spend, **(parts if in_parts else {})}


def machine(**keys):
    """The machine of docs/getting-started.md."""
    return om.MDP.from_rules(
        states={"wear": range(4)},
        actions=["run", "repair"],
        allowed=lambda s, a: a == "run" or s.wear > 0,
        act=lambda s, a: {"wear": 0} if a == "repair" else {},
        drift=lambda s: [(0.75, {}), (0.25, {"wear": min(s.wear + 1, 3)})],
        cost=lambda s, a: [0, 20, 160, 400][s.wear] + 400 * (a == "repair"),
        quantities={"spending": lambda s, a: 400 * (a == "repair")},
        start={"wear": 0},
        **{"criterion": "average", **keys},
    )


def components(count, levels, in_parts=False, **keys):
    """Components in series that share a set-up cost. Any of them may be replaced at once."""
    wears = [f"x{i}" for i in range(count)]
    jobs = [f"r{i}" for i in range(count)]
    worst = levels - 1

    def act(s, a):
        return {wear: getattr(s, wear) * (1 - getattr(a, job)) for wear, job in zip(wears, jobs, strict=True)}

    def drift(s):
        worsening = 0.10 + 0.04 * np.arange(count)
        for steps in itertools.product((0, 1), repeat=count):
            worn = {wear: np.minimum(getattr(s, wear) + step, worst) for wear, step in zip(wears, steps, strict=True)}
            yield np.where(steps, worsening, 1 - worsening).prod(), worn

    def spend(s, a):
        doing = np.array([getattr(a, job) for job in jobs])
        prices = np.array([10 + 3 * i + 25 * (getattr(s, wear) == worst) for i, wear in enumerate(wears)])
        return 30 * doing.any(axis=0) + (doing * prices).sum(axis=0)

    def cost(s, a):
        wear = np.array([getattr(s, name) for name in wears])
        return spend(s, a) + 100 * (wear == worst).any(axis=0) + 0.5 * wear.sum(axis=0)

    rules = {"act": act, "drift": drift, "cost": cost, "quantities": _spending(spend, "x0", in_parts)}
    states, actions = dict.fromkeys(wears, range(levels)), dict.fromkeys(jobs, (False, True))
    return om.MDP.from_rules(states, actions, **rules, start=dict.fromkeys(wears, 0), vectorised=True, **keys)


def ageing(ages, conditions, in_parts=False, **keys):
    """A unit that wears faster as it ages. A repair halves its wear, and a replacement also makes it new."""
    worst = conditions - 1

    def act(s, a):
        return {"age": s.age * (a.do != 2), "wear": np.choose(a.do, [s.wear, s.wear // 2, 0])}

    def drift(s):
        shock = 0.001 + 0.05 * (s.wear / conditions) ** 2
        worsening = 0.05 + 0.4 * s.age / ages
        steps = {0: 1 - worsening, 1: 0.7 * worsening, 3: 0.3 * worsening}
        older = np.minimum(s.age + 1, ages - 1)
        yield shock, {"age": older, "wear": worst}
        for step, chance in steps.items():
            yield (1 - shock) * chance, {"age": older, "wear": np.minimum(s.wear + step, worst)}

    def spend(s, a):
        return np.choose(a.do, [0, 40, 300])

    return om.MDP.from_rules(
        states={"age": range(ages), "wear": range(conditions)},
        actions={"do": range(3)},
        allowed=lambda s, a: (a.do != 1) | (s.wear < worst),
        act=act,
        drift=drift,
        cost=lambda s, a: spend(s, a) + 200 * (s.wear == worst) + 10 * s.wear / conditions,
        quantities=_spending(spend, "age", in_parts),
        start={"age": 0, "wear": 0},
        vectorised=True,
        **keys,
    )


def mission(jobs, in_parts=False):
    """The total cost of finishing some jobs with a machine that wears, and a stock of spares for it."""
    slow, fast, fit, buy = range(4)
    worn_out = 19

    def act(s, a):
        working = s.done < jobs
        finishing = np.choose(a.do, [0.6, 0.9, 0, 0]) * working * (s.wear < worn_out)
        wearing = np.choose(a.do, [0.1, 0.35, 0, 0]) * working
        spares = np.clip(s.spares - (a.do == fit) + 3 * (a.do == buy), 0, 9)
        for done, worn in itertools.product((0, 1), repeat=2):
            chance = (finishing if done else 1 - finishing) * (wearing if worn else 1 - wearing)
            wear = np.minimum(s.wear * (a.do != fit) + worn, worn_out)
            yield chance, {"done": np.minimum(s.done + done, jobs), "wear": wear, "spares": spares}

    def spend(s, a):
        return (s.done < jobs) * np.choose(a.do, [0, 0, 20, 35])

    return om.MDP.from_rules(
        states={"done": range(jobs + 1), "wear": range(worn_out + 1), "spares": range(10)},
        actions={"do": [slow, fast, fit, buy]},
        allowed=lambda s, a: (a.do == slow) | (s.done < jobs) & ((a.do != fit) | (s.spares > 0)),
        act=act,
        cost=lambda s, a: spend(s, a) + (s.done < jobs) * (3 + 0.3 * s.wear + 0.2 * s.spares),
        quantities=_spending(spend, "done", in_parts),
        start={"done": 0, "wear": 0, "spares": 1},
        criterion="total",
        vectorised=True,
    )
