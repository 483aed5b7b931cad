"""Problems with known answers, seeded random ones, and a brute-force oracle that shares no code with the library."""

import io
from itertools import product

import numpy as np
import pandas as pd
from rich.console import Console

import optmodels as om
from optmodels.reports import terminal

SOLVERS = ("highs", "cbc")
ALL_SOLVERS = (*SOLVERS, "scip")
FORMS = ("occupancy", "value")
CRITERIA = ("discounted", "finite", "total", "average")
WAYS = [{"solver": solver, "form": form} for solver in SOLVERS for form in FORMS]
WAYS += [{"cold": True}, {"route": "matrix"}, {"method": "value-iteration"}, {"method": "policy-iteration"}]


def name_of(way):
    return "-".join(map(str, way.values()))


def table(rows, *amounts):
    """Rows are (state, action, {next state: probability}, amounts...)."""
    flat = [(s, a, to, p, *values) for s, a, moves, *values in rows for to, p in moves.items()]
    return pd.DataFrame(flat, columns=["state", "action", "next_state", "probability", *amounts])


def tijms(**keys):
    """Tijms, A First Course in Stochastic Models (2003), Example 6.1.1."""
    rows = [
        (1, "run", {1: 0.9, 2: 0.1}, 0, 0),
        (2, "run", {2: 0.8, 3: 0.1, 4: 0.05, 5: 0.05}, 0, 0),
        (3, "run", {3: 0.7, 4: 0.1, 5: 0.2}, 0, 0),
        (4, "run", {4: 0.5, 5: 0.5}, 0, 0),
        *((state, "repair", {1: 1}, cost, 1) for state, cost in ((2, 7), (3, 7), (4, 5))),
        (5, "repair", {6: 1}, 10, 1),
        (6, "repair", {1: 1}, 0, 1),
    ]
    return om.MDP.from_table(table(rows, "cost", "in_repair"), **{"criterion": "average", **keys})


def puterman(**keys):
    """Puterman, Markov Decision Processes, Example 6.2.1."""
    rows = [("s1", "a11", {"s1": 0.5, "s2": 0.5}, 5), ("s1", "a12", {"s2": 1}, 10), ("s2", "a21", {"s2": 1}, -1)]
    return om.MDP.from_table(table(rows, "reward"), **{"discount": 0.95, **keys})


def inventory():
    """Puterman, Section 4.6.1."""
    rows = []
    for stock, order in product(range(4), repeat=2):
        held = stock + order
        for demand, chance in enumerate((0.25, 0.5, 0.25)) if held <= 3 else ():
            sold = min(demand, held)
            rows.append((stock, order, {held - sold: chance}, 8 * sold - (4 + 2 * order) * (order > 0) - held))
    return om.MDP.from_table(table(rows, "reward"), criterion="total", horizon=3)


FOREST = (
    np.array([[[0.1, 0.9, 0], [0.1, 0, 0.9], [0.1, 0, 0.9]], [[1, 0, 0]] * 3]),
    np.array([[0.0, 0], [0, 1], [4, 2]]),
)


def random_arrays(seed, criterion, states=4, actions=2, density=None):
    """P[a, s, s'], R[s, a] and the keys. Sparse draws give periodic chains, transient states and several classes."""
    random = np.random.default_rng(seed)
    density = random.choice([0.0, 0.2, 0.7]) if density is None else density
    P = random.random((actions, states, states)) * (random.random((actions, states, states)) < density)
    P += np.eye(states)[random.integers(states, size=(actions, states))]
    R = random.integers(-3, 4, (states, actions)) * 1.0 if seed % 3 == 0 else random.normal(size=(states, actions))
    if criterion == "total":  # the last state absorbs; only the first action is sure to get there, and waiting costs
        P[0, :, -1] += 0.3
        P[:, -1], R[:, 1:], R[-1] = np.eye(states)[-1], -np.abs(R[:, 1:]) - 0.1, 0
    keys = {
        "discounted": {"discount": float(random.choice([0.5, 0.9, 0.99]))},
        "finite": {"horizon": int(random.integers(1, 6)), "discount": float(random.choice([0.8, 1]))},
    }.get(criterion, {"criterion": criterion})
    return P / P.sum(axis=2, keepdims=True), R, keys


def worth(P, R, keys, choice):
    """A stationary policy's values, by dense linear algebra."""
    states = np.arange(len(R))
    chain, reward = P[choice, states], R[states, choice]
    if keys.get("criterion") == "average":
        limit = (np.eye(len(R)) + chain) / 2
        for _ in range(50):
            limit = limit @ limit
            limit /= limit.sum(axis=1, keepdims=True)
        return limit @ reward
    discount = keys.get("discount", 1 - 1e-13)
    return np.linalg.solve(np.eye(len(R)) - discount * chain, reward)


def best_values(P, R, keys):
    """The first epoch's optimal values, by trying every policy or by the plain recursion."""
    if "horizon" in keys:
        values = np.zeros(len(R))
        for _ in range(keys["horizon"]):
            values = (R + keys["discount"] * (P @ values).T).max(axis=1)
        return values
    return np.max([worth(P, R, keys, np.array(c)) for c in product(range(len(P)), repeat=len(R))], axis=0)


def limited(seed, criterion, count, states=8, actions=3, density=0.4):
    """A random MDP with limits that a random policy meets, so that they are feasible and most of them bind."""
    P, R, keys = random_arrays(seed, criterion, states, actions, density)
    random = np.random.default_rng(seed + 1000)
    quantities = {f"q{i}": random.random((states, actions)) for i in range(count)}
    for amounts in quantities.values() if criterion == "total" else ():
        amounts[-1] = 0
    problem = om.MDP.from_arrays(P, R * (-1) ** seed, quantities=quantities, minimise=seed % 2 == 1, start=0, **keys)
    policy = {s: dict(enumerate(random.dirichlet(np.ones(actions)))) for s in range(states)}
    totals = om.evaluate(problem, policy).totals
    relations = random.choice(["at_most", "at_least", "equal_to"], count, p=[0.6, 0.3, 0.1])
    return problem.replace(limits={q: {str(r): totals[q]} for q, r in zip(quantities, relations, strict=True)})


def in_a_terminal(blocks):
    """What a terminal of 80 columns shows."""
    screen = io.StringIO()
    terminal.show(blocks, Console(file=screen, force_terminal=True, color_system=None, width=80, height=25))
    return screen.getvalue()
