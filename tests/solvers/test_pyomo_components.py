"""Every part of a Pyomo model is read, or refused by name with its remedy."""

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo import dae, gdp, mpec, network

import optmodels as om
from tests.solvers.models import every_solver, state, with_variables


def disjunction(m, x):
    m.odd = gdp.Disjunction(expr=[[x >= 4], [x >= 7]])


def logic(m, x):
    m.flag = pyo.BooleanVar()
    m.odd = pyo.LogicalConstraint(expr=m.flag.implies(~m.flag))


def sos(m, x):
    m.pair = pyo.Var([1, 2], bounds=(0, 1))
    m.odd = pyo.SOSConstraint(var=m.pair, sos=1)


def piecewise(m, x, representation="SOS2"):
    m.height = pyo.Var()
    points = {"pw_pts": [0, 3, 6, 10], "f_rule": [5, 1, 4, 0], "pw_constr_type": "EQ"}
    m.odd = pyo.Piecewise(m.height, x, pw_repn=representation, **points)


def complementarity(m, x):
    m.odd = mpec.Complementarity(expr=mpec.complements(x >= 0, x >= 1))


def derivative(m, x):
    m.time = dae.ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.time)
    m.odd = dae.DerivativeVar(m.level)


def arc(m, x):
    m.other = pyo.Var()
    m.source, m.sink = network.Port(initialize={"flow": x}), network.Port(initialize={"flow": m.other})
    m.odd = network.Arc(source=m.source, destination=m.sink)


def listed_domain(m, x):
    m.odd = pyo.Var(domain=pyo.Set(initialize=[1, 4, 9]))


def stepped_domain(m, x):
    m.odd = pyo.Var(domain=pyo.RangeSet(0, 10, 2))


def unset_parameter(m, x):
    m.odd = pyo.Param(mutable=True)
    m.cap = pyo.Constraint(expr=x <= m.odd)


def unset_bound(m, x):
    m.odd = pyo.Param(mutable=True)
    m.capped = pyo.Var(bounds=(0, m.odd))


def nested(m, x):
    m.inner = pyo.Block([1])
    disjunction(m.inner[1], x)


REFUSALS = {
    disjunction: "gdp.bigm",
    nested: "gdp.bigm",
    logic: "core.logical_to_linear",
    sos: "binary variables",
    piecewise: "pw_repn",
    complementarity: "mpec.simple_disjunction",
    derivative: "dae.finite_difference",
    arc: "network.expand_arcs",
    listed_domain: "binary variables",
    stepped_domain: "binary variables",
    unset_parameter: "no value",
    unset_bound: "no value",
}


@pytest.fixture
def model():
    m = with_variables("x")
    m.x.setub(10)
    return state(m, minimise=m.x)


@pytest.mark.parametrize("use", ["solve", "export", "edited MDP"])
@pytest.mark.parametrize(("add", "remedy"), REFUSALS.items())
def test_what_we_do_not_understand_is_refused_by_name(model, tmp_path, use, add, remedy):
    if use == "edited MDP":
        model = om.formulate(om.example("mdp"))
        model.x = pyo.Var(bounds=(0, 10))
    add(model, model.x)
    with pytest.raises(om.InputError, match=f"odd.*{remedy}"):
        om.export(model, tmp_path / "model.lp") if use == "export" else om.solve(model)


@every_solver
@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_a_transformed_disjunction_is_solved(model, solver, transformation):
    disjunction(model, model.x)
    pyo.TransformationFactory(transformation).apply_to(model)
    assert om.solve(model, solver).objective == pytest.approx(4)


def test_the_remedy_for_a_piecewise_works(model):
    piecewise(model, model.x, "INC")
    model.objective.expr = model.height + model.x
    assert om.solve(model).objective == pytest.approx(4)


def test_a_deactivated_part_is_no_obstacle(model):
    logic(model, model.x)
    model.odd.deactivate()
    model.spare = pyo.Block()
    model.spare.unused = pyo.Var(bounds=(2, 1))
    disjunction(model.spare, model.x)
    model.spare.deactivate()
    assert (om.solve(model).status, model.x.value) == ("optimal", 0)


@pytest.mark.parametrize(
    ("domain", "best"),
    [(pyo.RangeSet(1, 9), 7), (pyo.Set(initialize=[5, 6]), 6), (pyo.UnitInterval, 1), (pyo.Any, 7.5)],
)
def test_an_interval_or_a_run_of_whole_numbers_is_a_domain(domain, best):
    m = with_variables()
    m.x = pyo.Var(domain=domain)
    assert om.solve(state(m, m.x <= 7.5, maximise=m.x)).objective == best


def test_a_range_may_be_set_by_a_fixed_variable():
    m = with_variables("x cap")
    m.cap.fix(8)
    assert om.solve(state(m, (-m.cap / 2, m.x, m.cap / 2), maximise=m.x)).objective == 4


@pytest.mark.parametrize("length", [600, 3_000])
def test_a_long_chain_of_expressions_is_read(length):
    m = with_variables("x")
    m.stock = pyo.Expression(range(length))
    m.stock[0] = m.x
    for period in range(1, length):
        m.stock[period] = m.stock[period - 1] + m.x
    assert om.solve(state(m, m.stock[length - 1] <= length, maximise=m.x)).objective == pytest.approx(1)


def test_a_kernel_block_is_refused():
    with pytest.raises(om.InputError, match="kernel.*ConcreteModel"):
        om.solve(pmo.block())


def test_a_variable_fixed_outside_its_bounds_is_a_constant_and_is_pointed_out(model):
    model.x.fix(12, skip_validation=True)
    result = om.solve(model)
    assert (result.objective, "'x' is fixed at 12, outside its bounds" in result.notes[0]) == (12, True)


def test_a_conditional_expression_is_refused(model):
    model.odd = pyo.Constraint(expr=pyo.Expr_if(model.x <= 3, model.x, 5) >= 1)
    with pytest.raises(om.InputError, match="odd.*Expr_if.*binary"):
        om.solve(model, "scip")
