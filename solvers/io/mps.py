"""Write a program in free MPS format, with every digit of every number."""

from collections.abc import Iterator, Sequence

import numpy as np

from solvers.program import Program

OBJECTIVE = "objective"
# A comment on the first line of every file that we write.
SIGNATURE = "Written by optmodels"


def lines(program: Program, columns: Sequence[str], rows: Sequence[str]) -> Iterator[str]:
    """The file's lines. The names must be legal and distinct."""
    lower, upper = program.row_lower, program.row_upper
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    # A reader works a range's other side out, so the side that is stated is the one with the finer digits.
    from_lower = has_lower & (np.abs(lower) <= np.abs(upper))
    kinds = np.select([lower == upper, from_lower, has_upper], ["E", "G", "L"], "N")
    sides = np.select([from_lower, has_upper], [lower, upper], 0.0)

    yield f"* {SIGNATURE}\n"
    yield "NAME program FREE\n"  # without FREE, CBC guesses the format line by line
    if program.maximise:
        yield "OBJSENSE\n MAX\n"
    yield f"ROWS\n N {OBJECTIVE}\n"
    yield from (f" {kind} {row}\n" for kind, row in zip(kinds.tolist(), rows, strict=True))
    yield "COLUMNS\n"
    yield from _columns(program, columns, rows)
    yield "RHS\n"
    if program.offset:
        yield f" rhs {OBJECTIVE} {-float(program.offset)!r}\n"
    yield from (f" rhs {row} {side!r}\n" for row, side in zip(rows, sides.tolist(), strict=True) if side)
    yield "RANGES\n"
    for row in np.flatnonzero(has_lower & has_upper & (lower != upper)).tolist():
        yield f" range {rows[row]} {float(upper[row] - lower[row])!r}\n"
    yield "BOUNDS\n"
    yield from _bounds(program, columns)
    yield "ENDATA\n"


def _columns(program: Program, columns: Sequence[str], rows: Sequence[str]) -> Iterator[str]:
    matrix = program.matrix
    starts = matrix.indptr.tolist()
    indices = matrix.indices.tolist()
    data = matrix.data.tolist()
    costs, integers = program.cost.tolist(), program.integer.tolist()
    for j, name in enumerate(columns):
        if integers[j]:
            yield " marker 'MARKER' 'INTORG'\n"
        yield f" {name} {OBJECTIVE} {costs[j]!r}\n"  # even a zero, so that an unused column exists
        for entry in range(starts[j], starts[j + 1]):
            yield f" {name} {rows[indices[entry]]} {data[entry]!r}\n"
        if integers[j]:
            yield " marker 'MARKER' 'INTEND'\n"


def _bounds(program: Program, columns: Sequence[str]) -> Iterator[str]:
    # Some readers take an integer column with no stated bounds to be binary.
    for j in np.flatnonzero((program.lower != 0) | (program.upper != np.inf) | program.integer).tolist():
        name = columns[j]
        lower = float(program.lower[j])
        upper = float(program.upper[j])
        if lower == -np.inf and upper == np.inf:
            yield f" FR bound {name}\n"
            continue
        yield f" MI bound {name}\n" if lower == -np.inf else f" LO bound {name} {lower!r}\n"
        yield f" PL bound {name}\n" if upper == np.inf else f" UP bound {name} {upper!r}\n"
