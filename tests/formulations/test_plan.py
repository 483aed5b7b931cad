"""Which routes an MDP takes, as a table. No solver runs."""

from dataclasses import replace

import pytest

from formulations.mdp import plan
from formulations.mdp.plan import Asked, Facts
from formulations.mdp.process import Criterion
from formulations.mdp.routes import Route
from solvers.errors import InputError

SMALL = Facts(25, 70, Criterion.DISCOUNTED)
MEDIUM = Facts(800, 2_400, Criterion.DISCOUNTED)
LARGE = Facts(9_000, 27_000, Criterion.DISCOUNTED, factorising_seconds=lambda: 0.1)
DENSE = replace(LARGE, factorising_seconds=lambda: 236.0)
AVERAGE = replace(LARGE, criterion=Criterion.AVERAGE)
SHORT = Facts(150, 420, Criterion.FINITE, epochs=6)
LONG = Facts(700_000, 2_000_000, Criterion.FINITE, epochs=200)

HIGHS = Asked()
CBC = Asked("cbc", confirms=False)
SCIP = Asked("scip", takes_basis=False, confirms=False)
OPTIONS = Asked(has_options=True)
COLD = Asked(cold=True)
EDITED = Asked(assembled=True)


def in_words(steps):
    return [f"{step.how.route or 'iteration'}/{step.how.start}" for step in steps]


@pytest.mark.parametrize(
    ("facts", "asked", "expected"),
    [
        (SMALL, HIGHS, "pyomo/policy basis; confirm/policy point; iteration/cold"),
        (replace(SMALL, has_rare_exits=True), CBC, "matrix/policy basis; iteration/cold"),
        (replace(SMALL, has_rare_exits=True), Asked(route=Route.PYOMO), "pyomo/policy basis"),
        (SMALL, SCIP, "pyomo/cold; iteration/cold"),
        (SMALL, COLD, "pyomo/cold"),
        (MEDIUM, HIGHS, "blocks/policy basis; confirm/policy point; iteration/cold"),
        (LARGE, HIGHS, "confirm/policy point; iteration/cold"),
        (LARGE, CBC, "blocks/policy basis; iteration/cold"),
        (LARGE, COLD, "matrix/cold"),
        (LARGE, Asked(algorithm="dual"), "blocks/policy basis"),
        (LARGE, OPTIONS, "blocks/policy basis; confirm/policy point; iteration/cold"),
        (DENSE, OPTIONS, "confirm/policy point; iteration/cold"),
        (DENSE, Asked(route=Route.MATRIX, time_limit=600), "matrix/policy basis"),
        (AVERAGE, CBC, "matrix/policy basis; iteration/cold"),
        (SHORT, HIGHS, "pyomo/policy basis; epochs/cold; iteration/cold"),
        (LONG, HIGHS, "matrix/policy basis; epochs/cold; iteration/cold"),
        (LONG, CBC, "epochs/cold; iteration/cold"),
        (replace(LONG, fits=False), HIGHS, "epochs/cold; iteration/cold"),
    ],
)
def test_without_limits(facts, asked, expected):
    assert in_words(plan.unconstrained(facts, asked)) == expected.split("; ")


ALONE = "decomposition/decomposition"


@pytest.mark.parametrize(
    ("facts", "rows", "asked", "expected"),
    [
        (SMALL, 1, HIGHS, f"pyomo/decomposition; {ALONE}; pyomo/cold"),
        (SMALL, 1, SCIP, f"pyomo/cold; {ALONE}"),
        (SMALL, 1, COLD, "pyomo/cold"),
        (SMALL, 100, HIGHS, "pyomo/policy basis"),
        (replace(SMALL, has_integers=True), 2, EDITED, "matrix/cold"),
        (
            replace(SMALL, has_last_basis=True),
            1,
            EDITED,
            f"matrix/last basis; matrix/decomposition; {ALONE}; matrix/cold",
        ),
        (replace(MEDIUM, priceable=False), 1, HIGHS, "matrix/policy basis"),
        (LARGE, 3, HIGHS, f"confirm/policy point; {ALONE}; matrix/cold"),
        (LARGE, 3, OPTIONS, f"confirm/policy point; {ALONE}; matrix/cold"),
        (LARGE, 1, CBC, f"matrix/decomposition; {ALONE}; matrix/cold"),
        (LARGE, 1, SCIP, f"{ALONE}; matrix/cold"),
        (LARGE, 1, Asked(route=Route.MATRIX), f"matrix/decomposition; {ALONE}; matrix/cold"),
        (DENSE, 1, HIGHS, f"confirm/policy point; {ALONE}"),
        (DENSE, 1, CBC, ALONE),
        (SHORT, 6, HIGHS, f"pyomo/policy basis; {ALONE}"),
        (SHORT, 6, Asked(route=Route.DECOMPOSITION), ALONE),
        (LONG, 1, HIGHS, f"matrix/decomposition; {ALONE}; matrix/cold"),
        (LONG, 17, HIGHS, ALONE),
        (LONG, 1, CBC, ALONE),
    ],
)
def test_with_limits(facts, rows, asked, expected):
    assert in_words(plan.constrained(replace(facts, rows=rows), asked)) == expected.split("; ")


@pytest.mark.parametrize("asked", [CBC, COLD, Asked(route=Route.MATRIX), Asked(algorithm="interior")])
def test_a_factorisation_that_would_hang_is_refused(asked):
    with pytest.raises(InputError, match="236 s"):
        plan.unconstrained(DENSE, asked)


def test_a_named_route_that_would_hang_is_not_swapped_for_another():
    with pytest.raises(InputError, match="236 s"):
        plan.constrained(replace(DENSE, rows=1), Asked(route=Route.MATRIX))


def test_the_default_does_not_even_estimate_a_factorisation():
    assert in_words(plan.unconstrained(replace(LARGE, factorising_seconds=None), HIGHS))[0] == "confirm/policy point"
