"""The parts of Pyomo that we understand. A model with any other part is refused by name, never read in part."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from solvers.errors import InputError

# These are read, or else put no condition on the variables. By name, so that no extension has to be imported.
_UNDERSTOOD = {
    *("Var", "Constraint", "Objective", "Expression", "Block"),
    *("Set", "RangeSet", "SetOf", "ContinuousSet", "Param", "Suffix", "BuildAction", "BuildCheck"),
    *("BooleanVar", "ExternalFunction", "Port", "Connector"),
}


def _transform(name: str) -> str:
    return f'Transform the model first: pyo.TransformationFactory("{name}").apply_to(model).'


_DISCRETISE = 'Discretise the model first: pyo.TransformationFactory("dae.finite_difference").apply_to(model, nfe=...).'
_REMEDIES = {
    "Disjunction": _transform("gdp.bigm"),
    "Disjunct": _transform("gdp.bigm"),
    "LogicalConstraint": _transform("core.logical_to_linear"),
    "Complementarity": f'{_transform("mpec.simple_disjunction")} Then apply "gdp.bigm".',
    "Arc": _transform("network.expand_arcs"),
    "DerivativeVar": _DISCRETISE,
    "Integral": _DISCRETISE,
    "SOSConstraint": 'Write it with binary variables. If it comes from a Piecewise, give that pw_repn="INC".',
}
_OTHERWISE = "Write it with variables and constraints, or deactivate it."


def require_model(model: Any) -> None:
    if type(model).__module__.startswith("pyomo.core.kernel"):
        raise InputError("The model is a pyomo.kernel block. Build it as a pyomo.environ ConcreteModel instead.")
    if not isinstance(model, BlockData):
        raise InputError(
            f"Expected a problem or a Pyomo model, not {type(model).__name__}. Read a file with om.load(path)."
        )
    if not model.parent_component().is_constructed():
        raise InputError("The model is abstract. Pass model.create_instance(data) instead.")
    if not model.active:
        raise InputError(f"'{model.name}' is deactivated, so none of it would be read. Call its activate().")


def require_understood(model: Any) -> None:
    require_model(model)
    blocks = [model, *model.component_data_objects(pyo.Block, active=True)]
    components = [part for block in blocks for part in block.component_objects(active=True, descend_into=False)]
    foreign = [part for part in components if part.ctype.__name__ not in _UNDERSTOOD and _in_force(part)]
    if foreign:
        # A disjunction says more about what to do than the disjuncts that are declared before it.
        part = min(foreign, key=lambda part: part.ctype.__name__ == "Disjunct")
        kind = part.ctype.__name__
        raise InputError(
            f"'{part.name}' is a Pyomo {kind}, which no solver here takes. {_REMEDIES.get(kind, _OTHERWISE)}"
        )
    for part in components:
        if type(part).__name__ == "MatrixConstraint":
            raise InputError(f"'{part.name}' is a MatrixConstraint, which Pyomo cannot read back. Use a Constraint.")
        if part.ctype is pyo.Suffix and part.local_name == "sosno" and len(part):
            raise InputError(f"The suffix '{part.name}' declares SOS constraints. Write them with binary variables.")


def is_integer(variable: Any) -> bool:
    """Whether a variable's domain is a run of whole numbers, and not an interval. Any other domain is refused."""
    domain = variable.domain
    if domain is pyo.Any:
        return False
    first, last, step = domain.get_interval() or (None, None, None)
    if step == 0:
        return False
    if step == 1 and all(end is None or end % 1 == 0 for end in (first, last)):
        return True
    raise InputError(
        f"'{variable.name}' has the domain {domain}, which is neither an interval nor a run of whole numbers. "
        "Give it an interval, and choose among its values with binary variables."
    )


def _in_force(component: Any) -> bool:
    members = component.values() if component.is_indexed() else [component]
    return any(getattr(member, "active", True) for member in members)
