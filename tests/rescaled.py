"""Seeded small problems in wild units, each judged against its clean form solved in exact fractions.

The tests run a few hundred. `python -m tests.rescaled 20000` runs that many, and prints the counts.
"""

import sys
import traceback
from collections import Counter
from fractions import Fraction
from itertools import product

import numpy as np
import pyomo.environ as pyo

import optmodels as om
from tests import exact

RIGHT, UNPROVED = "right", "unproved"
KINDS = ("lp", "milp", "big-m", "goals", "integer-goals", "mdp-limits", "mdp-goals", "mdp-deterministic")
SOLVERS = ("highs", "cbc", "scip")
RELATIONS = {"at_most": "<=", "at_least": ">=", "equal_to": "=="}


def verdict(kind, seed, solver):
    """`right`, `unproved`, or what was wrong."""
    random = np.random.default_rng([KINDS.index(kind), seed])
    return (_mdp if kind.startswith("mdp") else _program)(kind, random, solver)


def _units(random, count):
    """Powers of ten from 1e-9 to 1e12. One time in four they are all left at 1."""
    return (10.0 ** random.integers(-9, 13, count) if random.random() < 0.75 else np.ones(count)).tolist()


def _pick(random, options, chances=None):
    return options[random.choice(len(options), p=chances)]


def _line(random, count):
    line = random.integers(-5, 6, count) * (random.random(count) < 0.7)
    line[random.integers(count)] = _pick(random, [-3, -1, 1, 2])
    return line.tolist()


def _clean_program(kind, random):
    """Columns are non-negative, integers first. Most rows hold at a point drawn first, many of them exactly."""
    integers = 0 if kind in ("lp", "goals") else int(random.integers(1, 4))
    count = integers + int(random.integers(1 if kind != "milp" else 0, 5))
    upper = [int(random.integers(1, 3)) if j < integers else _pick(random, [None, 4, 9]) for j in range(count)]
    if kind == "big-m":
        upper[:integers] = [1] * integers
    point = [int(random.integers(0, min(3, most or 3) + 1)) for most in upper]
    rows = []
    for _ in range(random.integers(1, 6)):
        line, relation = _line(random, count), _pick(random, ["<=", ">=", "=="], [0.5, 0.3, 0.2])
        room = _pick(random, [0, 1, 3, 7, -2], [0.3, 0.2, 0.2, 0.2, 0.1])
        rows.append(
            (
                line,
                relation,
                int(np.dot(line, point)) + (room if relation == "<=" else -room * (relation == ">=" or room < 0)),
            )
        )
    for switch in range(integers if kind == "big-m" else 0):
        line, big = [0] * count, 10 ** int(random.integers(2, 13))
        line[int(random.integers(integers, count))] = 1
        line[switch], bound = _pick(random, [(-big, 0), (big, big + 2)])
        rows.append((line, "<=", bound))
    goals = []
    for _ in range(random.integers(1, 5) if "goals" in kind else 0):
        relation = _pick(random, [*RELATIONS, "min", "max"], [0.3, 0.3, 0.2, 0.1, 0.1])
        target = (
            int(random.integers(-10, 20)) * _pick(random, [1, 10**6, 10**12], [0.8, 0.1, 0.1]) * (relation in RELATIONS)
        )
        goals.append((_line(random, count), relation, target, int(random.integers(1, 4)), int(random.integers(1, 4))))
    if goals:  # a goal with no target must have somewhere to stop
        rows.append(([1] * count, "<=", 30))
    return _line(random, count), rows, upper, integers, goals


def _program(kind, random, solver):
    cost, rows, upper, integers, goals = _clean_program(kind, random)
    count = len(cost)
    caps = [([k == j for k in range(count)], "<=", most) for j, most in enumerate(upper) if most and j >= integers]
    aims, clean_rows = exact.with_goals(cost, rows + caps, goals)
    expected = exact.over_integers(aims, clean_rows, [range(most + 1) for most in upper[:integers]])

    units = [1.0] * integers + _units(random, count - integers)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(count), bounds=lambda _, j: (0, upper[j] and upper[j] * units[j]))
    for j in range(integers):
        model.x[j].domain = pyo.Integers

    def total(line, factor):
        return sum(factor * a / unit * model.x[j] for j, (a, unit) in enumerate(zip(line, units, strict=True)) if a)

    model.rows = pyo.ConstraintList()
    for (line, relation, bound), factor in zip(rows, _units(random, len(rows)), strict=True):
        if abs(bound) > 100:  # M + 2 must stay exact, or the problem is another one
            factor = 2.0 ** round(np.log2(factor))
        side = factor * bound
        model.rows.add((None if relation == "<=" else side, total(line, factor), None if relation == ">=" else side))
    if random.random() < 0.5:
        model.cash = pyo.Var()
        model.rows.add(
            model.cash + _pick(random, [0, 1]) * total(_line(random, count), 100) == 10.0 ** random.integers(6, 13)
        )
    sign, [money] = _pick(random, [1, -1]), _units(random, 1)
    model.cost = pyo.Objective(expr=total(cost, sign * money), sense=pyo.minimize if sign > 0 else pyo.maximize)
    level_units, stated = _units(random, 4), []
    for (line, relation, target, priority, weight), factor in zip(goals, _units(random, len(goals)), strict=True):
        asked = {relation: target * factor} if relation in RELATIONS else {"sense": relation}
        weight = weight * level_units[priority] / factor
        stated.append(om.Goal(total(line, factor), **asked, priority=priority, weight=weight))

    result = om.solve(model, solver, goals=stated)
    if result.status not in ("optimal", "feasible"):
        return _judged_without_answer(result, expected)
    x = [Fraction(model.x[j].value / units[j]) for j in range(count)]
    for line, relation, bound in rows:
        excess = sum(a * value for a, value in zip(line, x, strict=True)) - bound
        allowed = 1e-6 + 1e-13 * sum(abs(a) * value for a, value in zip(line, x, strict=True))
        if (relation != ">=" and excess > allowed) or (relation != "<=" and -excess > allowed):
            return f"{result.status}, but a row is broken by {float(excess):g}"
    reached = _levels(goals, [sum(a * value for a, value in zip(goal[0], x, strict=True)) for goal in goals])
    return _judged(result, [*reached, sign * result.objective / money], expected)


def _levels(goals, values):
    levels = Counter()
    for (_, relation, target, priority, weight), value in zip(goals, values, strict=True):
        beyond = Fraction(value) - target
        misses = {"at_most": max(beyond, 0), "at_least": max(-beyond, 0), "equal_to": abs(beyond), "min": beyond}
        levels[priority] += weight * misses.get(relation, -beyond)
    return [levels[priority] for priority in sorted(levels)]


def _judged_without_answer(result, expected):
    if result.status == "limit":
        return UNPROVED
    return RIGHT if result.status == expected else f"{result.status}, but it is {expected}"


def _judged(result, reached, expected, sizes=None):
    if result.status == "feasible":
        return UNPROVED
    if expected in (exact.INFEASIBLE, exact.UNBOUNDED):
        return f"optimal, but it is {expected}"
    sizes = sizes or [1] * (len(expected) - 1) + [1 + abs(expected[-1]) * 1e-3]
    if all(
        abs(Fraction(ours) - right) <= 1e-6 * size for ours, right, size in zip(reached, expected, sizes, strict=True)
    ):
        return RIGHT
    return (
        f"optimal at {[float(level) for level in reached]}, but the optimum is {[float(level) for level in expected]}"
    )


def _mdp(kind, random, solver):
    criterion = _pick(random, ["discounted", "finite", "average"])
    states, horizon = (2, 3) if criterion == "finite" else (3, None)
    weights = random.integers(0, 4, (2, states, states)) * (random.random((2, states, states)) < 0.7)
    weights += (
        np.eye(states, dtype=int)[np.roll(range(states), -1)] if criterion == "average" else np.eye(states, dtype=int)
    )
    P = [[[Fraction(int(w), int(row.sum())) for w in row] for row in block] for block in weights]
    discount = 1 if criterion == "average" else _pick(random, [Fraction(1, 2), Fraction(9, 10), Fraction(999, 1000)])
    amounts = (random.integers(0, 10, (4, states, 2)) * (random.random((4, states, 2)) < 0.7)).tolist()
    totals = exact.policy_totals(P, amounts, discount, horizon)

    def target(k):
        """Between two policies' totals, or a little beyond them. A tie with a total is not exact in floating point."""
        one, other = (_pick(random, totals)[k] for _ in range(2))
        return one + (other - one) * Fraction(int(random.integers(-30, 130)) * 2 + 1, 202) + Fraction(1, 997)

    limited = [] if kind == "mdp-goals" and random.random() < 0.6 else [1, 2][: random.integers(1, 3)]
    with_goals = kind == "mdp-goals" or (kind == "mdp-deterministic" and random.random() < 0.5)
    limits = {k: (_pick(random, list(RELATIONS), [0.7, 0.2, 0.1]), target(k)) for k in limited}
    goals = {}
    for k in random.permutation(4)[: random.integers(1, 4)].tolist() if with_goals else []:
        relation = _pick(random, [*RELATIONS, "min", "max"], [0.4, 0.2, 0.2, 0.1, 0.1])
        aim = target(k) * _pick(random, [1, 0, 10**9], [0.8, 0.1, 0.1]) * (relation in RELATIONS)
        goals[k] = (
            [total[k] for total in totals],
            relation,
            aim,
            int(random.integers(1, 3)),
            int(random.integers(1, 4)),
        )

    rows = [([total[k] for total in totals], RELATIONS[relation], bound) for k, (relation, bound) in limits.items()]
    if kind == "mdp-deterministic":
        holds = {"<=": lambda a, b: a <= b, ">=": lambda a, b: a >= b, "==": lambda a, b: a == b}
        allowed = [t for i, t in enumerate(totals) if all(holds[relation](line[i], b) for line, relation, b in rows)]
        expected = min(((*_levels(goals.values(), [t[k] for k in goals]), t[0]) for t in allowed), default="infeasible")
    else:
        rows.append(([1] * len(totals), "==", 1))
        expected = exact.lexicographic(*exact.with_goals([total[0] for total in totals], rows, list(goals.values())))

    units, level_units, names = _units(random, 4), _units(random, 3), ["cost", "a", "b", "c"]
    stated = {}
    for k, (_, relation, aim, priority, weight) in goals.items():
        asked = {relation: float(aim) * units[k]} if relation in RELATIONS else {"sense": relation}
        stated[names[k]] = {**asked, "priority": priority, "weight": weight * level_units[priority] / units[k]}
    problem = om.MDP.from_arrays(
        np.array(P, dtype=float),
        np.array(amounts[0]) * units[0],
        quantities={names[k]: np.array(amounts[k]) * units[k] for k in (1, 2, 3)},
        minimise=True,
        start=0,
        limits={names[k]: {relation: float(bound) * units[k]} for k, (relation, bound) in limits.items()},
        goals=stated,
        deterministic=kind == "mdp-deterministic",
        **({"criterion": "average"} if criterion == "average" else {"discount": float(discount), "horizon": horizon}),
    )
    way = _pick(
        random,
        [
            {},
            {"cold": True},
            {"route": "decomposition"},
            {"form": "occupancy" if goals or problem.deterministic else "value"},
            None,
        ],
    )
    editable = way is None and not (problem.deterministic and expected == "infeasible")
    result = om.solve(om.formulate(problem), solver) if editable else om.solve(problem, solver, **(way or {}))
    if result.status not in ("optimal", "feasible"):
        return _judged_without_answer(result, expected)
    reached = _levels(goals.values(), [result.totals[names[k]] / units[k] for k in goals])
    size = 1 + max(max(total) for total in totals)
    return _judged(result, [*reached, result.objective / units[0]], expected, [size] * (len(reached) + 1))


def main(count, first=0, kinds=KINDS):
    counts = Counter()
    seeds = range(first, first + -(-count // (len(kinds) * len(SOLVERS))))
    for seed, kind, solver in product(seeds, kinds, SOLVERS):
        try:
            found = verdict(kind, seed, solver)
        except Exception:
            found = traceback.format_exc(limit=-2)
        counts[kind, found if found in (RIGHT, UNPROVED) else "wrong"] += 1
        if found != RIGHT:
            print(kind, seed, solver, found, flush=True)
    for kind in kinds:
        print(kind, *(f"{counts[kind, word]} {word}" for word in (RIGHT, UNPROVED, "wrong")), sep="\t")
    return any(word == "wrong" for _, word in counts)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3]), *([sys.argv[3:]] if sys.argv[3:] else [])))
