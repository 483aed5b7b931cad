"""Read a linear or mixed-integer program in the LP format of CPLEX, as Gurobi, HiGHS, Pyomo and PuLP write it too."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from optmodels.files import reading
from optmodels.files.drafts import Draft, Fault

# A name may hold anything between square brackets, as in flow[a-b,-1].
_NAME = r"[^\s:<>=+\-*^\[\]](?:[^\s:<>=+\-*^\[\]]|\[[^\s\[\]]*\])*+"
_ENDS = r"(?![^\s<>=+-])"
_SECTIONS = {
    "unread": r"general\s+constraints|lazy\s+constraints|user\s+cuts|pwlobj|multi-objectives",
    "maximise": r"max(?:imi[sz]e|imum)?",
    "minimise": r"min(?:imi[sz]e|imum)?",
    "rows": r"subject\s+to|such\s+that|s\.t\.?|st\.?",
    "bounds": r"bounds?",
    "binaries": r"bin(?:ary|aries)?",
    "integers": r"gen(?:erals?)?|integers?|^int(?=\s*$)",
    "semi": r"semi(?:s|-continuous)?",
    "sets": r"sos",
    "end": r"end",
}
_TOKEN = re.compile(
    "|".join(
        [
            r"(?P<sign>[+-](?!>))",
            rf"(?P<label>{_NAME})\s*:",
            rf"(?P<number>(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?{_ENDS})",
            *(rf"(?P<{section}>{words}){_ENDS}" for section, words in _SECTIONS.items()),
            rf"(?P<name>{_NAME})",
            r"(?P<relation><=?|>=?|=[<>=]?)",
            r"(?P<other>->|\S)",
        ]
    ),
    re.IGNORECASE,
)
_GLPK_CONSTANT = re.compile(r"\\\* constant term = (\S+) \*\\")
_UNREAD = {
    "unread": "this section is not read. State the model in Pyomo.",
    "semi": "semi-continuous variables are not read. State them with binary variables.",
    "sets": "special ordered sets are not read. State them with binary variables.",
}


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def read(content: str, name: str, *, is_ours: bool) -> Draft:
    if constant := _GLPK_CONSTANT.search(content):
        reading.notice(f"{name} gives the objective's constant, {constant[1]}, only as a comment, so it is left out.")
    return _Reader(Draft(name, is_ours), _tokens(content)).read()


def _tokens(content: str) -> Iterator[_Token]:
    number = 0
    for number, line in enumerate(content.split("\n"), start=1):
        for found in _TOKEN.finditer(line.partition("\\")[0].strip()):
            yield _Token(str(found.lastgroup), found[str(found.lastgroup)], number)
    while True:
        yield _Token("end", "", number)


class _Reader:
    """`token` is the next to be read, and `last` the one before."""

    def __init__(self, draft: Draft, tokens: Iterator[_Token]) -> None:
        self.draft = draft
        self._tokens = tokens
        self.last = _Token("", "", 0)
        self.token = next(tokens)

    def read(self) -> Draft:
        if self._at("maximise", "minimise"):
            self._objective()
        if self._skip("rows"):
            while not self._at(*_SECTIONS):
                self._row()
        binaries: set[int] = set()
        while not self._skip("end"):
            if not self._at("bounds", "binaries", "integers", *_UNREAD):
                self._unexpected("Minimize or Maximize comes first, and then Subject To, Bounds, Generals and End")
            section = self._take().kind
            while not self._at(*_SECTIONS):
                if section in _UNREAD:
                    self._refuse(_UNREAD[section])
                elif section == "bounds":
                    self._bound()
                else:
                    (binaries if section == "binaries" else self.draft.integers).add(self._column())
        if self.token.text:
            self._refuse("this comes after End. If `end` is a name, rename it; if not, delete what follows it.")
        self._make_binary(binaries)
        return self.draft

    def _objective(self) -> None:
        draft = self.draft
        draft.maximise = self._take().kind == "maximise"
        self._skip("label")
        for coefficient, column in self._terms():
            if column is None:
                draft.offset += coefficient
            else:
                draft.cost[column] = draft.cost.get(column, 0.0) + coefficient
        if not self._at(*_SECTIONS):
            self._unexpected("join the objective's terms by + or -, and begin the rows with Subject To")

    def _row(self) -> None:
        draft = self.draft
        row = len(draft.rows)
        draft.rows.append(self._take().text if self._at("label") else f"HiGHS_R{row}")  # as HiGHS names them
        for coefficient, column in self._terms():
            if column is not None:
                draft.add_entry(row, column, coefficient, self.last.line)
            elif coefficient or not self._at("relation"):
                self._refuse(
                    f"the number {self.last.text} stands alone on the left of a row. Move it to the right, and write "
                    "a range as two rows.",
                    self.last,
                )
        relation = self._relation()
        sign = self._sign()
        side = self._take()
        if self.token.text == "->":
            self._refuse("indicators are not read. State this one with a big-M row.")
        goes_on = self.token.line == side.line and not self._at("label", *_SECTIONS)
        if side.kind != "number" or goes_on:
            self._refuse("the right of a row must be one number. Move its variables to the left.", side)
        bound = sign * float(side.text)
        draft.row_bounds.append((-math.inf if relation == "<" else bound, math.inf if relation == ">" else bound))

    def _terms(self) -> Iterator[tuple[float, int | None]]:
        """Each coefficient with its column, or with None if it is a constant."""
        is_first = True
        while self._at("sign") or (is_first and self._at("number", "name")):
            is_first = False
            coefficient = self._sign()
            has_number = self._at("number")
            coefficient *= float(self._take().text) if has_number else 1.0
            if math.isinf(coefficient):
                self._refuse("a coefficient must be finite.", self.last)
            is_constant = has_number and not self._at("name")
            # After a number on the same line, a keyword is more likely a name than the start of a section.
            if is_constant and self._at(*_SECTIONS) and not self._at("rows") and self.token.line == self.last.line:
                self._unexpected("a variable's name comes here")
            yield coefficient, None if is_constant else self._column()

    def _bound(self) -> None:
        """`x free`, `x <= 5`, `2 <= x` or `2 <= x <= 5`, with any relations."""
        stated = []
        if not self._at("name"):
            value = self._number()
            stated.append(({"<": ">", ">": "<", "=": "="}[self._relation()], value))
        column = self._column()
        if not stated and self.token.text.lower() == "free":
            self._take()
            stated = [(">", -math.inf), ("<", math.inf)]
        elif not stated or self._at("relation"):
            stated.append((self._relation(), self._number()))
        for relation, value in stated:
            if relation != "<":
                self.draft.lower[column] = value
            if relation != ">":
                self.draft.upper[column] = value

    def _make_binary(self, columns: set[int]) -> None:
        draft = self.draft
        draft.integers |= columns
        for column in columns:
            draft.lower[column] = max(draft.lower.get(column, 0.0), 0.0)
            draft.upper[column] = min(draft.upper.get(column, 1.0), 1.0)

    def _column(self) -> int:
        if not self._at("name"):
            self._unexpected("a variable's name comes here")
        return self.draft.column(self._take().text)

    def _relation(self) -> str:
        """One of <, > and =."""
        if not self._at("relation"):
            self._unexpected("a +, a -, or one of <=, >= and = comes here")
        return self._take().text.strip("=") or "="

    def _number(self) -> float:
        sign = self._sign()
        if not self._at("number"):
            self._unexpected("a number comes here")
        return sign * float(self._take().text)

    def _sign(self) -> float:
        sign = 1.0
        while self._at("sign"):
            sign *= -1.0 if self._take().text == "-" else 1.0
        return sign

    def _at(self, *kinds: str) -> bool:
        return self.token.kind in kinds

    def _take(self) -> _Token:
        self.last, self.token = self.token, next(self._tokens)
        return self.last

    def _skip(self, kind: str) -> bool:
        """Pass over the next token if it is of this kind, and say whether it was."""
        return self._at(kind) and bool(self._take())

    def _unexpected(self, expected: str) -> NoReturn:
        text = self.token.text
        if text in ("[", "^", "*"):
            self._refuse("quadratic terms are not read from a file. State the model in Pyomo.")
        is_keyword = self._at(*_SECTIONS) or (self.last.kind in _SECTIONS and self.last.line == self.token.line)
        hint = " A name may not be a keyword, such as `end` or `bin`: rename it, or write MPS." if is_keyword else ""
        self._refuse(f"'{text}' was not expected: {expected}.{hint}")

    def _refuse(self, problem: str, at: _Token | None = None) -> NoReturn:
        raise Fault(self.draft.name, (at or self.token).line, problem)
