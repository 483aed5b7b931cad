"""Small programs and MDPs solved in exact fractions. Nothing here shares code with the library."""

from fractions import Fraction
from itertools import product

INFEASIBLE, UNBOUNDED = "infeasible", "unbounded"


def minimise(cost, rows):
    """The least `cost @ x` over x >= 0 and the `rows`, each (coefficients, "<=" or "==" or ">=", bound)."""
    count, width = len(rows), len(cost) + len(rows)
    tableau = []
    for i, (coefficients, relation, bound) in enumerate(rows):
        slack = [{"<=": 1, "==": 0, ">=": -1}[relation] * (k == i) for k in range(count)]
        sign = -1 if bound < 0 else 1
        line = [sign * Fraction(entry) for entry in (*coefficients, *slack)]
        tableau.append([*line, *(Fraction(k == i) for k in range(count)), sign * Fraction(bound)])
    basis = list(range(width, width + count))
    if _simplex(tableau, basis, [0] * width + [1] * count, width):
        return INFEASIBLE
    for i in range(count):  # an artificial column that is still basic, at zero, must not grow again
        entering = next((j for j in range(width) if tableau[i][j]), None)
        if basis[i] >= width and entering is not None:
            _pivot(tableau, basis, i, entering)
    return _simplex(tableau, basis, [*cost, *[0] * 2 * count], width)


def _simplex(tableau, basis, cost, width):
    """Bland's rule, which cannot cycle."""
    while True:
        priced = [(cost[basic], line) for basic, line in zip(basis, tableau, strict=True) if cost[basic]]
        entering = next((j for j in range(width) if cost[j] < sum(c * line[j] for c, line in priced)), None)
        if entering is None:
            return sum((c * line[-1] for c, line in priced), Fraction(0))
        ratios = [(line[-1] / line[entering], basis[i], i) for i, line in enumerate(tableau) if line[entering] > 0]
        if not ratios:
            return UNBOUNDED
        _pivot(tableau, basis, min(ratios)[2], entering)


def _pivot(tableau, basis, leaving, entering):
    pivot = tableau[leaving] = [entry / tableau[leaving][entering] for entry in tableau[leaving]]
    for i, line in enumerate(tableau):
        if i != leaving and line[entering]:
            tableau[i] = [a - line[entering] * b if b else a for a, b in zip(line, pivot, strict=True)]
    basis[leaving] = entering


def lexicographic(aims, rows):
    """The least value of each aim in turn, with those before it held; or why there is none."""
    rows, levels = list(rows), []
    for aim in aims:
        level = minimise(aim, rows)
        if level in (INFEASIBLE, UNBOUNDED):
            return level
        levels.append(level)
        rows.append((aim, "<=", level))
    return tuple(levels)


def over_integers(aims, rows, choices):
    """The same, where the first columns each take one of their `choices`."""
    found, count = [], len(choices)
    for whole in product(*choices):
        rest = [(a[count:], relation, b - _dot(a, whole)) for a, relation, b in rows]
        levels = lexicographic([aim[count:] for aim in aims], rest)
        if levels == UNBOUNDED:
            return UNBOUNDED
        if levels != INFEASIBLE:
            found.append(tuple(level + _dot(aim, whole) for aim, level in zip(aims, levels, strict=True)))
    return min(found, default=INFEASIBLE)


def with_goals(cost, rows, goals):
    """The aims and rows of a goal program. A goal is (coefficients, relation or sense, target, priority, weight)."""
    extra = [0] * 2 * len(goals)
    rows = [([*a, *extra], relation, b) for a, relation, b in rows]
    aims = {priority: [0] * len(cost) + extra for priority in sorted(goal[3] for goal in goals)}
    for number, (a, relation, target, priority, weight) in enumerate(goals):
        deviations = extra.copy()
        deviations[2 * number : 2 * number + 2] = 1, -1
        rows.append(([*a, *deviations], "==", target))
        under, over = {"at_most": (0, 1), "at_least": (1, 0), "equal_to": (1, 1), "min": (-1, 1), "max": (1, -1)}[
            relation
        ]
        first = len(cost) + 2 * number
        aims[priority][first : first + 2] = weight * under, weight * over
    return [*aims.values(), [*cost, *extra]], rows


def policy_totals(P, amounts, discount, horizon):
    """From state 0, each deterministic policy's total of each of the `amounts[k][s][a]`.

    With no horizon and no discount it is the long-run average, for which the chains must be irreducible.
    """
    states, actions = range(len(P[0])), range(len(P))
    policies = list(product(actions, repeat=len(states)))
    totals = set()
    for rules in product(policies, repeat=horizon or 1):
        visits = _visits_by_epoch(P, rules, discount) if horizon else [_visits(P, rules[0], discount)]
        steps = [(s, rule[s], share[s]) for rule, share in zip(rules, visits, strict=True) for s in states]
        totals.add(tuple(sum(amount[s][a] * share for s, a, share in steps) for amount in amounts))
    return sorted(totals)


def _visits_by_epoch(P, rules, discount):
    states = range(len(P[0]))
    present = [Fraction(s == 0) for s in states]
    for rule in rules:
        yield present
        present = [discount * sum(present[s] * P[rule[s]][s][to] for s in states) for to in states]


def _visits(P, rule, discount):
    states = range(len(rule))
    lines = [[(s == to) - discount * P[rule[s]][s][to] for s in states] + [Fraction(to == 0)] for to in states]
    if discount == 1:
        lines[0] = [Fraction(1)] * (len(rule) + 1)
    for column in states:
        row = next(row for row in states[column:] if lines[row][column])
        lines[column], lines[row] = lines[row], lines[column]
        _pivot(lines, list(states), column, column)
    return [line[-1] for line in lines]


def _dot(coefficients, values):
    return sum(a * x for a, x in zip(coefficients, values, strict=False))
