"""Which of the components that `formulate` wrote into an MDP's occupancy model still say what they did."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from formulations.mdp.constrained.linking import Layout, same
from formulations.mdp.fleets import affordable
from formulations.targets import Limits, Target
from optmodels.core.mdp import ConstrainedMDP
from solvers.io.pyomo_io import Compiled
from solvers.program import Integers


def limits_in_force(mdp: ConstrainedMDP, compiled: Compiled) -> Limits:
    """The limits whose rows still bound their quantity on one side, with the bounds that they now have."""
    stated = compiled.model.component("limit")
    program = compiled.program
    if not isinstance(stated, pyo.Constraint) or program.columns < mdp.process.pairs:
        return {}
    # A row of the analyst's own may have taken a quantity's name.
    names = [n for n in mdp.limits if n in stated and stated[n].active and compiled.model.component(n) is None]
    rows = positions(compiled.constraints, (stated[name] for name in names))
    amounts = mdp.process.quantity_rows(names)
    amounts.resize((len(names), program.columns))
    changed = abs(program.matrix[rows] - amounts).sum(axis=1) > 0
    targets = (_target(program.row_lower[row], program.row_upper[row]) for row in rows)
    return {
        name: target
        for name, target, row, differs in zip(names, targets, rows.tolist(), changed, strict=True)
        if target and not differs and row not in program.nonlinear
    }


def choice(compiled: Compiled, layout: Layout) -> tuple[Integers, Integers] | None:
    """The linking rows and columns that allow one action in each state; or None if they no longer do."""
    model = compiled.model
    chosen, one_action, only_if_chosen = map(model.component, ("chosen", "one_action", "only_if_chosen"))
    if chosen is None or one_action is None or only_if_chosen is None:
        return None
    columns = positions(compiled.variables, chosen.values())
    rows = positions(compiled.constraints, [*one_action.values(), *only_if_chosen.values()])
    program = compiled.program
    if len(columns) != layout.pairs or len(only_if_chosen) != layout.pairs or min(rows.min(), columns.min()) < 0:
        return None
    if not (program.integer | program.fixed)[columns].all():
        return None
    sums, ties = np.split(rows, [len(one_action)])
    exactly_one = (program.row_lower[sums] == 1) & (program.row_upper[sums] == 1)
    if len(sums) != len(model.states) or not exactly_one.all() or (program.row_upper[ties] != 0).any():
        return None
    return _in_linking_program(layout, rows, columns)


def bars_as_written(mdp: ConstrainedMDP, compiled: Compiled) -> bool:
    """Whether a fleet's block `affordable` is in force, and nothing has been changed in it or built on it."""
    block = compiled.model.component(affordable.NAME)
    if mdp.units is None or not hasattr(block, "optmodels_limits") or not block.active:
        return False
    rows, columns = _members(compiled, block)
    split = replace(mdp, limits=block.optmodels_limits).split()
    if split is None or min(rows.min(initial=0), columns.min(initial=0)) < 0:
        return not (rows.size or columns.size)
    program = compiled.program
    own = program.taken(rows, np.append(np.arange(mdp.process.pairs), columns))
    expected = affordable.program(split)
    # The bounds and the costs of the model's own occupancies are not the block's.
    theirs = np.arange(own.columns) < mdp.process.pairs
    own = replace(own, cost=own.cost * ~theirs, lower=own.lower * ~theirs, upper=np.where(theirs, np.inf, own.upper))
    elsewhere = sparse.csr_array(program.matrix[:, columns]).nnz - own.matrix[:, ~theirs].nnz
    return not elsewhere and same(replace(own, maximise=False, offset=0.0), expected)


def places(compiled: Compiled, block: Any, layout: Layout) -> tuple[Integers, Integers]:
    """A block's rows and columns in the linking program."""
    return _in_linking_program(layout, *_members(compiled, block))


def positions(compiled: list[Any], wanted: Iterable[Any]) -> Integers:
    """Where each wanted variable or row stands among the compiled ones; or -1 if it is not active."""
    ids = dict.fromkeys(map(id, wanted), -1)
    ids |= {id(component): place for place, component in enumerate(compiled) if id(component) in ids}
    return np.fromiter(ids.values(), np.int64, len(ids))


def _members(compiled: Compiled, block: Any) -> tuple[Integers, Integers]:
    rows = positions(compiled.constraints, block.component_data_objects(pyo.Constraint))
    return rows, positions(compiled.variables, block.component_data_objects(pyo.Var))


def _in_linking_program(layout: Layout, rows: Integers, columns: Integers) -> tuple[Integers, Integers]:
    return rows - layout.base.rows, columns - (layout.base.columns - layout.pairs)


def _target(lower: float, upper: float) -> Target | None:
    """What a row asks, unless it is a range."""
    if lower == upper:
        return Target(equal_to=float(upper))
    if np.isfinite(lower) == np.isfinite(upper):
        return None
    return Target(at_least=float(lower)) if np.isfinite(lower) else Target(at_most=float(upper))
