"""Write a program in CPLEX LP format, and make any label a legal name for that format and for MPS."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from solvers.io.mps import OBJECTIVE, SIGNATURE
from solvers.program import Program

_LONGEST_NAME = 80  # CBC's readers stop at 100 characters
_TERMS_PER_LINE = 4
_ILLEGAL = re.compile(r"[^A-Za-z0-9_(),.]")
# What a reader would take for a number or a keyword.
_MISLEADING = re.compile(
    r"[^a-z]|e[\d.e]|inf|nan|(e|s\.?t\.?|subject|such|free|end|bounds?|bin(ary|aries)?|gen(erals?)?|int(egers?)?"
    r"|semis?|sos\d?|(min|max)(imi[sz]e|imum)?|marker|rhs|ranges?|name|rows|columns|endata|objsen[sc]e?|objname|sets"
    r"|q(uadobj|c?matrix|section)|csection|indicators|gencons|pwl(obj|nam|con)|lazy(cons)?|user(cuts)?|delayedrows"
    rf"|modelcuts|{OBJECTIVE})$|$",
    re.IGNORECASE,
)


def legal_names(names: Iterable[str]) -> list[str]:
    """Distinct names that stay readable: `occupancy[défaut, 'fix now']` gives `occupancy(defaut,fix_now)`."""
    taken: dict[str, None] = {}
    for position, name in enumerate(names):
        plain = name if name.isascii() else re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
        plain = _ILLEGAL.sub("_", plain.replace("[", "(").replace("]", ")").replace("'", ""))[:_LONGEST_NAME]
        plain = f"_{plain}" if _MISLEADING.match(plain) else plain
        taken[f"{plain}#{position}" if plain in taken else plain] = None
    return list(taken)


def lines(program: Program, columns: Sequence[str], rows: Sequence[str]) -> Iterator[str]:
    """The file's lines. The names must be legal and distinct."""
    yield f"\\ {SIGNATURE}\n"
    yield f"{'Maximize' if program.maximise else 'Minimize'}\n {OBJECTIVE}:"
    yield from _terms(program.cost.tolist(), columns)  # zeros too, so that every column exists, in order
    yield "\nSubject To\n"
    matrix = program.matrix.tocsr()
    for row, name in enumerate(rows):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        names = [columns[column] for column in matrix.indices[entries].tolist()]
        for suffix, relation in _relations(float(program.row_lower[row]), float(program.row_upper[row])):
            yield f" {name}{suffix}:"
            yield from _terms(matrix.data[entries].tolist() or [0.0], names or columns[:1])
            yield f" {relation}\n"
    yield "Bounds\n"
    for j in np.flatnonzero((program.lower != 0) | (program.upper != np.inf)).tolist():
        lower, upper = float(program.lower[j]), float(program.upper[j])
        if lower == -np.inf and upper == np.inf:
            yield f" {columns[j]} free\n"
        else:
            yield f" {lower!r} <= {columns[j]}" + ("\n" if upper == np.inf else f" <= {upper!r}\n")
    if program.integer.any():
        yield "Generals\n"
        yield from (f" {columns[j]}\n" for j in np.flatnonzero(program.integer).tolist())
    yield "End\n"


def _relations(lower: float, upper: float) -> list[tuple[str, str]]:
    """The format has no ranged row, so one becomes two."""
    if lower == upper:
        return [("", f"= {lower!r}")]
    if np.isfinite(lower) and np.isfinite(upper):
        return [("#low", f">= {lower!r}"), ("#high", f"<= {upper!r}")]
    return [("", f"{sign} {side!r}") for sign, side in ((">=", lower), ("<=", upper)) if np.isfinite(side)]


def _terms(coefficients: Sequence[float], names: Sequence[str]) -> Iterator[str]:
    for count, (coefficient, name) in enumerate(zip(coefficients, names, strict=True)):
        wrap = "\n   " if count and not count % _TERMS_PER_LINE else ""
        yield f"{wrap} {'-' if coefficient < 0 else '+'} {abs(coefficient)!r} {name}"
