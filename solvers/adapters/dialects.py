"""What Pyomo does not make uniform: each solver's names for its options, and what only its log tells."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from solvers import tolerances
from solvers.solution import Claim, Status

_LAST_PRINTED_DIGIT = 1e-9
_TIGHT = tolerances.FEASIBILITY
_CPLEX = "Install it with: pip install cplex, and ask for the solver cplex_direct."
_CPLEX_SEARCH = {"mip_tolerances_integrality": _TIGHT, "mip_tolerances_absmipgap": 0}
_XPRESS = "Install it with: pip install xpress"


@dataclass(frozen=True)
class Dialect:
    """`gap` and `seconds` name the options for a relative gap and a time limit, where Pyomo passes none on.

    `tight` holds those that bring the tolerances near ours.

    Only a solver that `is_global` can bound a nonlinear program, or find it infeasible. One that `gives_bound` reports
    its own; any other may repeat its objective as the bound when it stops within a gap.
    """

    gap: str | None = None
    seconds: str | None = None
    tight: Mapping[str, Any] = field(default_factory=dict)
    plain: Mapping[str, Any] = field(default_factory=dict)
    algorithms: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    integers: bool = True
    nonlinear: bool = True
    is_global: bool = False
    gives_bound: bool = False
    install: str = "Install it as its makers say, and put it on the PATH."
    from_log: Callable[[Claim, str], Claim] = lambda claim, log: claim


def _glpk_progress(claim: Claim, log: str) -> Claim:
    """GLPK's last line of progress has the iterations, and for a search the bound and the nodes."""
    iterations = re.findall(r"^[ *+#>] *(\d+):", log, re.MULTILINE)
    searches = re.findall(r"^\+ *\d+:.*>= +(\S+).*\((\d+); (\d+)\)", log, re.MULTILINE)
    bound, open_nodes, closed_nodes = searches[-1] if searches else ("", "0", "0")
    nodes = int(open_nodes) + int(closed_nodes)
    effort = replace(claim.effort, iterations=int(iterations[-1]) if iterations else 0, nodes=nodes)
    claim = replace(claim, effort=effort)
    if claim.bound is None and bound[-1:].isdigit():
        claim = replace(claim, bound=float(bound) - _LAST_PRINTED_DIGIT * abs(float(bound)))
    if "GAP TOLERANCE REACHED" in log:
        return replace(claim, status=Status.OPTIMAL, message="", failed=False)
    if "TIME LIMIT EXCEEDED" in log:
        return replace(claim, status=Status.LIMIT, message="GLPK ran out of time.", failed=False)
    if "NO PRIMAL FEASIBLE" in log:  # Pyomo calls some of these unbounded
        return Claim(Status.INFEASIBLE, effort=effort)
    return claim


def _counts(nodes: str, iterations: str, claim: Claim, log: str) -> Claim:
    """The last of each that the log gives, by these patterns."""
    last = [int([0, *re.findall(pattern, log)][-1]) for pattern in (iterations, nodes)]
    return replace(claim, effort=replace(claim.effort, iterations=last[0], nodes=last[1]))


_DIALECTS = {
    "glpk": Dialect(
        "mipgap",
        plain={"nopresol": None, "nointopt": None},
        algorithms={"primal": {"primal": None}, "dual": {"dual": None}},
        nonlinear=False,
        install="Install it with: apt install glpk-utils, or brew install glpk, or conda install -c conda-forge glpk",
        gives_bound=True,
        from_log=_glpk_progress,
    ),
    "gurobi": Dialect(
        "MIPGap",
        "TimeLimit",
        tight={"FeasibilityTol": _TIGHT, "OptimalityTol": _TIGHT, "IntFeasTol": _TIGHT, "MIPGapAbs": 0},
        plain={"Presolve": 0, "Cuts": 0},
        algorithms={"primal": {"Method": 0}, "dual": {"Method": 1}, "interior": {"Method": 2}},
        install="Install it with: pip install gurobipy",
        gives_bound=True,
        from_log=partial(_counts, r"Explored (\d+) nodes", r"(\d+) (?:simplex )?iterations"),
    ),
    "highs": Dialect(
        "mip_rel_gap",
        tight={"mip_abs_gap": 0.0},
        plain={"presolve": "off"},
        nonlinear=False,
        gives_bound=True,
        from_log=partial(_counts, r"Nodes +(\d+)", r"(?:LP|Simplex) +iterations:? +(\d+)"),
    ),
    "appsi_cplex": Dialect("mip_tolerances_mipgap", "timelimit", install=_CPLEX, gives_bound=True),
    "cplex": Dialect(
        "mipgap",
        "timelimit",
        tight={"simplex_tolerances_feasibility": _TIGHT, "simplex_tolerances_optimality": _TIGHT, **_CPLEX_SEARCH},
        plain={"preprocessing_presolve": 0},
        algorithms={"primal": {"lpmethod": 1}, "dual": {"lpmethod": 2}, "interior": {"lpmethod": 4}},
        install=_CPLEX,
        gives_bound=True,
    ),
    "xpress_direct_v2": Dialect("miprelstop", install=_XPRESS, gives_bound=True),
    "xpress_persistent_v2": Dialect("miprelstop", install=_XPRESS, gives_bound=True),
    "xpress": Dialect(
        "mipgap",
        "timelimit",
        tight={"feastol": _TIGHT, "optimalitytol": _TIGHT, "miptol": _TIGHT, "miprelcutoff": 0, "mipaddcutoff": 0},
        plain={"presolve": 0, "cutstrategy": 0},
        algorithms={"primal": {"defaultalg": 3}, "dual": {"defaultalg": 2}, "interior": {"defaultalg": 4}},
        install=_XPRESS,
        gives_bound=True,
    ),
    "cbc": Dialect("ratioGap", tight={"increment": _TIGHT}, nonlinear=False),
    "scip": Dialect("limits/gap", is_global=True, gives_bound=True),
    "baron": Dialect(is_global=True),
    "couenne": Dialect(is_global=True),
    "ipopt": Dialect(integers=False, install="Install it with: conda install -c conda-forge ipopt"),
}


def of(name: str) -> Dialect:
    """`gurobi_direct` and `appsi_gurobi` speak as `gurobi` does. An unknown solver gets no options from us."""
    return next((dialect for family, dialect in _DIALECTS.items() if family in name.lower()), Dialect())
