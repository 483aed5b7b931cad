"""MPS and LP files are read as other readers read them, or refused by line; and what we export reads back."""

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import optmodels as om
from optmodels.files import programs
from solvers.io.pyomo_io import compile_model

TWO_OBJECTIVES = "NAME t\n{head}ROWS\n N first\n N second\n L most\nCOLUMNS\n x first 1 second -2\n x most 1\n"
TWO_OBJECTIVES += "RHS\n rhs most 4 second -1\nENDATA\n"
MPS = "NAME t\nROWS\n N cost\n L most\nCOLUMNS\n x cost -1 most 2\n{more}RHS\n rhs most 9\n{last}ENDATA\n"
LP = "Maximize\n gain: {gain}\nSubject To\n {rows}\n{last}End\n"
AWKWARD = """Name NAME rows COLUMNS RHS ranges Bounds ENDATA objsense OBJNAME marker 'MARKER' qmatrix sos sets end
    st s.t. bin
    free inf infinity nan e1 E 1x .5 max Minimize subject to general int semi lazy user objective constant bound range
    rhs x x#1 x_1 x(1) a-b a+b a:b a<b $1 *star back\\slash é e\u0301 零 壹 level_1 indicators""".split()  # noqa: SIM905


def fixed(*lines):
    """Each line's fields in their columns."""
    form = " {:<2} {:<8}  {:<8}  {:<12}   {:<8}  {:<12}"
    return "\n".join(line if isinstance(line, str) else form.format(*line, *[""] * 6).rstrip() for line in lines)


@pytest.mark.parametrize(("head", "best"), [("", 0), ("OBJNAME\n second\n", -7), ("OBJNAME second\n", -7)])
def test_the_objective_is_the_row_that_objname_names(write, head, best):
    assert om.solve(om.load(write(TWO_OBJECTIVES.format(head=head), "a.mps"))).objective == best


@pytest.mark.parametrize(
    ("kind", "number", "best"),
    [("BV", "", -1), ("UI", "3.5", -3), ("LI", "1", -4), ("UP", "3.5", -3.5), ("FR", "", -4.5)],
)
def test_fixed_mps_keeps_the_bound_of_a_column_with_a_space_in_its_name(write, kind, number, best):
    rows = "ROWS", ("N", "COST"), ("L", "AT MOST")
    columns = "COLUMNS", ("", "MY X", "COST", "-1", "AT MOST", "2"), "RHS", ("", "", "AT MOST", "9")
    text = fixed("NAME          A TEST", *rows, *columns, "BOUNDS", (kind, "BND 1", "MY X", number), "ENDATA")
    result = om.solve(om.load(write(text, "a.mps")))
    assert (result.objective, list(result.values.index)) == (best, ["MY X"])


@pytest.mark.parametrize("name", ["Name", "RHS", "objsense", "Ranges", "SOS"])
@pytest.mark.parametrize("indent", ["", " "])
def test_a_column_may_have_the_name_of_a_section(write, name, indent):
    assert (
        om.solve(om.load(write(MPS.format(more=f"{indent}{name} cost -1 most 1\n", last=""), "a.mps"))).objective == -9
    )


@pytest.mark.parametrize(
    ("kind", "width", "bounds"),
    [("L", 2, (7, 9)), ("L", -2, (7, 9)), ("G", -2, (9, 11)), ("E", 2, (9, 11)), ("E", -2, (7, 9))],
)
def test_a_range_is_read_by_the_kind_of_its_row(write, kind, width, bounds):
    text = MPS.format(more="", last=f"RANGES\n rng most {width}\n").replace(" L ", f" {kind} ")
    program = programs.read(write(text, "a.mps")).program
    assert (program.row_lower[0], program.row_upper[0]) == bounds


@pytest.mark.parametrize(
    ("more", "last", "words"),
    [
        (" y cost 1 least 1\n", "", "line 7: .* no row 'least'"),
        (" y cost 1,5\n", "", "line 7: '1,5' is not a number"),
        (" y cost\n", "", "line 7: after a column's name"),
        (" y cost 1\n x most 3\n", "", "line 8: .* an entry in that row already"),
        ("", " other most 5\n", "line 9: .* right-hand side was given already"),
        ("", "BOUNDS\n UP b y 1\n", "line 10: .* no column 'y'"),
        ("", "BOUNDS\n UP b x 1\n UP b x 2\n", "line 11: .* upper bound was given already"),
        ("", "BOUNDS\n SC b x 1\n", "line 10: semi-continuous"),
        ("", "QUADOBJ\n x x 1\n", "line 9: .* quadratic"),
    ],
)
def test_a_fault_in_an_mps_file_names_its_line(write, more, last, words):
    with pytest.raises(om.InputError, match=f"a.mps, {words}"):
        om.load(write(MPS.format(more=more, last=last), "a.mps"))


def test_an_lp_file_may_have_names_with_brackets(write):
    gain = "3 x[0] + 2 flow[a-b,-1] + inflow + 5 Constant"
    rows = "R0: x[0] + flow[a-b,-1] + inflow <= 4.5\n cap[0,1]: x[0] - 2 inflow <= 1"
    last = "Bounds\n Constant = 1\n -infinity <= inflow <= 0.5\nBinaries\n flow[a-b,-1]\nGenerals\n x[0]\n"
    result = om.solve(om.load(write(LP.format(gain=gain, rows=rows, last=last), "a.lp")))
    assert result.values.to_dict() == {"x[0]": 2, "flow[a-b,-1]": 1, "inflow": 0.5, "Constant": 1}


@pytest.mark.parametrize(
    ("gain", "rows", "last", "words"),
    [
        ("x y", "x <= 1", "", "line 2: 'y' was not expected"),
        ("x + 2 end", "x <= 1", "", "line 2: .* keyword"),
        ("x", "x + bin <= 1", "", "line 4: .* keyword"),
        ("x", "x + y 1", "", "line 4: '1' was not expected"),
        ("x", "x + [ x * y ] <= 1", "", "line 4: quadratic"),
        ("x", "b = 1 -> x <= 1", "", "line 4: indicators"),
        ("x", "x <= 1", "Bounds\n x <= y\n", "line 6: 'y' was not expected: a number"),
        ("x", "x <= 1", "Semi-continuous\n x\n", "line 6: semi-continuous"),
        ("x", "x <= 1", "SOS\n s1: S1:: x:1\n", "line 6: special ordered"),
        ("x", "x <= 1", "General Constraints\n r: y = MAX ( x )\n", "line 6: this section"),
        ("x", "x <= 1", "End\nGenerals\n x\n", "line 6: this comes after End"),
    ],
)
def test_a_fault_in_an_lp_file_names_its_line(write, gain, rows, last, words):
    with pytest.raises(om.InputError, match=f"a.lp, {words}"):
        om.load(write(LP.format(gain=gain, rows=rows, last=last), "a.lp"))


def test_an_lp_file_may_have_any_number_of_blank_lines(write):
    assert om.solve(om.load(write(LP.format(gain="x", rows="x <= 1", last="\n" * 60_000), "a.lp"))).objective == 1


def awkward_model(seed, *, extremes):
    random = np.random.default_rng(seed)
    sizes = [1.0, 0.1, 1 / 3, 7.0, 1e-9, 12345678.901234567, *([1e-300, 3e-14, 2e17] if extremes else [])]

    def number():
        return float(random.choice(sizes) * random.choice([-1, 1]))

    def bounds():
        low, high = sorted([number(), number()])
        return [(None, high), (low, None), (low, high), (low, low), (0, high), (None, None)][random.integers(6)]

    def total():
        return sum(number() * variable for variable in variables if random.random() < 0.6 or variable is variables[2])

    model = pyo.ConcreteModel()
    names = [str(name) for name in random.permutation([*AWKWARD, "two words", "x" * 300, "x" * 301])]
    names = [name for name in names if not hasattr(model, name)]
    variables = [
        pyo.Var(bounds=bounds(), domain=pyo.Integers if random.random() < 0.3 else pyo.Reals) for _ in range(5)
    ]
    for variable in variables:
        model.add_component(names.pop(), variable)
    for _ in range(random.integers(5)):
        low, high = bounds()
        if low == 0:  # Pyomo lets only a parameter cross the other side
            model.add_component(names.pop(), low := pyo.Param(initialize=0.0, mutable=True))
        model.add_component(names.pop(), pyo.Constraint(expr=(low, total(), number() if low is high is None else high)))
    sense = random.choice([pyo.minimize, pyo.maximize])
    model.add_component(names.pop(), pyo.Objective(expr=total() + number() * random.integers(2), sense=sense))
    return model


def half_spaces(matrix, lower, upper):
    """Each finite side of each row, as `a x <= b`, in no order."""
    sides = np.vstack([np.column_stack([matrix, upper]), -np.column_stack([matrix, lower])])
    return np.array(sorted(map(tuple, sides[np.isfinite(sides[:, -1])]))).reshape(-1, sides.shape[1])


def assert_same(program, read):
    """The objective's constant is written as a last column, which is fixed at 1."""
    own = slice(program.columns)
    assert read.maximise == program.maximise
    assert [*read.cost, read.offset] == [*program.cost, *([program.offset] if program.offset else []), 0]
    for name in ("lower", "upper", "integer"):
        assert getattr(read, name)[own].tolist() == getattr(program, name).tolist()
    ours, theirs = (half_spaces(p.matrix.toarray()[:, own], p.row_lower, p.row_upper) for p in (program, read))
    np.testing.assert_allclose(theirs, ours, rtol=4e-16, atol=0)


@pytest.mark.parametrize("name", ["model.mps", "model.lp"])
def test_every_exported_program_reads_back_as_it_was(tmp_path, name):
    for seed in range(150):
        model = awkward_model(seed, extremes=True)
        om.export(model, tmp_path / name)
        assert_same(compile_model(model).program, programs.read(tmp_path / name).program)


@pytest.mark.parametrize("name", ["model.mps", "model.lp"])
def test_highs_reads_our_exports_as_we_do(tmp_path, name):
    for seed in range(150):
        om.export(awkward_model(seed, extremes=False), tmp_path / name)
        ours = programs.read(tmp_path / name)
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("small_matrix_value", 1e-12)
        highs.readModel(str(tmp_path / name))
        theirs = highs.getLp()
        program = ours.program
        assert (ours.columns, ours.rows) == (theirs.col_names_, theirs.row_names_)
        assert [*program.cost, *program.lower, *program.upper] == [
            *theirs.col_cost_,
            *theirs.col_lower_,
            *theirs.col_upper_,
        ]
        assert [*program.row_lower, *program.row_upper] == [*theirs.row_lower_, *theirs.row_upper_]
        assert sorted(program.matrix.data) == sorted(theirs.a_matrix_.value_)
