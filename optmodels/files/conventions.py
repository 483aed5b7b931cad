"""Where HiGHS would read an MPS or LP file otherwise than its author meant, and say nothing."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from optmodels.files import reading
from solvers.errors import InputError
from solvers.program import Program

_SENSE = re.compile(r"^OBJSEN[SC]E?\s+(\S+)", re.IGNORECASE | re.MULTILINE)
_PULPS_SENSE = re.compile(r"^\*SENSE:Maximize", re.MULTILINE)
_MPS_BOUNDS = re.compile(r"^BOUNDS\b(.*)", re.IGNORECASE | re.MULTILINE | re.DOTALL)
_INTEGER_BOUND = re.compile(
    r"^ +(?P<kind>UI|LI) +\S+ +(?P<column>\S+) +(?P<value>[-+]?\d+\.?\d*([eE][-+]?\d+)?) *$", re.MULTILINE
)
_LARGEST_INTEGER_BOUND = 2**31 - 1

_LP_SECTION = re.compile(
    r"(?<!\S)(?:(?P<objective>(?:max|min)(?:imi[sz]e|imum)?)|(?P<rows>subject\s+to|such\s+that|s\.?t\.?)"
    r"|(?P<binary>bin(?:ary|aries)?)|(?P<sets>sos[12]?)|bounds?|gen(?:erals?)?|integers?|semi(?:s|-continuous)?|end)"
    r"(?!\S)(?![ \t]*:)",
    re.IGNORECASE,
)
_LP_TOKEN = re.compile(
    r"(?P<label>[^\s:<>=+-]+[ \t]*:)|(?P<relation>[<>=]+)|(?P<sign>[+-])"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|(?i:inf(?:inity)?)(?![^\s<>=+-]))|(?P<name>[^\s:<>=+-]+)"
)


class _Token(NamedTuple):
    kind: str | None
    text: str
    line: int


def with_plain_sense(mps: str, name: str) -> str:
    """HiGHS takes MAXIMIZE for MIN if it is on the line of OBJSENSE, and passes over the comment that PuLP writes."""
    stated = _SENSE.search(mps)
    if stated is None and _PULPS_SENSE.search(mps):
        reading.notice(f"{name} has PuLP's comment *SENSE:Maximize, so its objective is maximised.")
        return re.sub(r"^ROWS\b", "OBJSENSE\n MAX\nROWS", mps, count=1, flags=re.MULTILINE)
    if stated is None:
        return mps
    sense = stated[1][:3].upper()
    if sense not in ("MAX", "MIN"):
        raise InputError(f"{name}: OBJSENSE is followed by '{stated[1]}'. Write MAX or MIN.")
    return f"{mps[: stated.start()]}OBJSENSE\n {sense}{mps[stated.end() :]}"


def without_huge_integer_bounds(mps: str) -> tuple[str, set[str]]:
    """HiGHS refuses the bound UI 10E20 that Pyomo writes. These become plain bounds, of columns that are integer."""
    integers = set()

    def plain(found: re.Match[str]) -> str:
        if abs(float(found["value"])) <= _LARGEST_INTEGER_BOUND:
            return found[0]
        integers.add(found["column"])
        return found[0].replace(found["kind"], "UP" if found["kind"] == "UI" else "LO", 1)

    return _INTEGER_BOUND.sub(plain, mps), integers


def notice_default_bounds(mps: str, name: str, program: Program, columns: list[str]) -> None:
    """Readers disagree on these, so the user is told what was taken."""
    section = _MPS_BOUNDS.search(mps)
    bounded = set(section[1].split()) if section else set()
    binary = [columns[j] for j in np.flatnonzero(program.integer & (program.upper == 1)) if columns[j] not in bounded]
    if binary:
        reading.notice(f"{name}: an integer column with no bound, such as '{binary[0]}', is taken to be 0 or 1.")
    negative = np.flatnonzero((program.lower == 0) & (program.upper < 0))
    if negative.size:
        reading.notice(
            f"{name}: '{columns[negative[0]]}' has an upper bound below 0, and keeps the lower bound 0. "
            "Add the bound MI to remove that."
        )


def require_plain_rows(lp: str, name: str) -> None:
    """HiGHS drops a constant on the left of a row, and carries a variable on the right into the next row."""
    if any(_tokens(lp, "sets")):
        raise InputError(f"{name} has special ordered sets. State them with binary variables.")
    on_the_right = False
    for token, following in pairwise([*_tokens(lp, "rows"), _Token("label", "", 0)]):
        place = f"{name}, line {token.line}"
        if token.kind == "number" and not on_the_right and following.kind != "name":
            raise InputError(
                f"{place}: the number {token.text} stands alone on the left of a row. Move it to the right, and "
                "write a range as two rows."
            )
        if on_the_right and token.kind != "sign":
            if token.kind != "number" or (following.line == token.line and following.kind != "label"):
                raise InputError(f"{place}: the right of a row must be one number. Move its variables to the left.")
            on_the_right = False
        on_the_right |= token.kind == "relation"


def with_binaries(lp: str, program: Program, columns: list[str]) -> Program:
    """HiGHS lets a binary variable keep a stated bound outside 0 and 1."""
    names = {token.text for token in _tokens(lp, "binary")}
    binary = np.array([column in names for column in columns])
    lower = np.where(binary, np.maximum(program.lower, 0.0), program.lower)
    return replace(program, lower=lower, upper=np.where(binary, np.minimum(program.upper, 1.0), program.upper))


def _tokens(lp: str, section: str) -> Iterator[_Token]:
    lp = re.sub(r"\\.*", "", lp)  # comments
    for heading, following in pairwise([*_LP_SECTION.finditer(lp), None]):
        if heading is None or heading.lastgroup != section:
            continue
        lines = lp[heading.end() : following.start() if following else None].split("\n")
        for number, line in enumerate(lines, start=lp.count("\n", 0, heading.end()) + 1):
            yield from (_Token(found.lastgroup, found[0], number) for found in _LP_TOKEN.finditer(line))
