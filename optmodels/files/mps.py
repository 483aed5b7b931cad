"""Read a linear or mixed-integer program in MPS format, free or fixed."""

import math
import re
from collections.abc import Callable
from typing import NoReturn

from optmodels.files import reading
from optmodels.files.drafts import Draft, Fault
from solvers.errors import InputError

_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_SPELLINGS = {"OBJSENS": "OBJSENSE", "OBJSENCE": "OBJSENSE", "OBJSENC": "OBJSENSE"}
# These may have their value on the heading's own line.
_WITH_VALUE = ("NAME", "OBJSENSE", "OBJNAME")
_UNREAD = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION"), "quadratic terms"),
    **dict.fromkeys(("SOS", "SETS"), "special ordered sets"),
    **dict.fromkeys(("LAZYCONS", "USERCUTS", "DELAYEDROWS", "MODELCUTS"), "lazy rows or cuts"),
    **dict.fromkeys(("INDICATORS", "GENCONS", "PWLOBJ", "PWLNAM", "PWLCON"), "indicators or general constraints"),
}
# Where the fields of a fixed file lie. Only blanks may stand between them.
_FIELDS = (slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 36), slice(39, 47), slice(49, 61))
_GAPS = (slice(0, 1), slice(3, 4), slice(12, 14), slice(22, 24), slice(36, 39), slice(47, 49))
# For each kind of bound: its lower and its upper side. The word stands for the line's number.
_GIVEN = "given"
_BOUNDS: dict[str, tuple[float | str | None, float | str | None]] = {
    **dict.fromkeys(("LO", "LI"), (_GIVEN, None)),
    **dict.fromkeys(("UP", "UI"), (None, _GIVEN)),
    "FX": (_GIVEN, _GIVEN),
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}
_GLPKS_HEADER = re.compile(r"^\* Format: +(?:Free|Fixed) MPS", re.MULTILINE)
_PULPS_SENSE = re.compile(r"^\*SENSE:Maximize", re.MULTILINE)
_NOT_WHOLE = "the file cannot be read whole"


def read(content: str, name: str, *, is_ours: bool) -> Draft:
    """As free format; or, if that fails, as fixed, in which names may hold spaces."""
    faults = []
    for fields in (str.split, _fixed_fields):
        try:
            return _Reader(Draft(name, is_ours), fields).read(content)
        except Fault as fault:
            faults.append(fault)
    raise InputError(str(max(faults, key=lambda fault: fault.line)))


def _fixed_fields(line: str) -> list[str]:
    """The fields that are filled in; or none, if the line does not keep to the fixed columns."""
    if "'MARKER'" in line:
        return ["", *line.split()[-2:]]
    if any(line[gap].strip() for gap in _GAPS) or line[_FIELDS[-1].stop : _FIELDS[-1].stop + 1].strip():
        return []
    return [text for place in _FIELDS if (text := line[place].strip())]


class _Reader:
    def __init__(self, draft: Draft, fields: Callable[[str], list[str]]) -> None:
        self.draft = draft
        self.fields = fields
        self.line = 0
        self.has_sense = False
        self.objective: str | None = None
        self.kinds: dict[str, str] = {}  # of every row, the objective and other free rows too
        self.numbers: dict[str, int] = {}  # of the rows that have bounds
        self.sides: dict[str, float] = {}
        self.ranges: dict[str, float] = {}
        self.in_integers = False

    def read(self, content: str) -> Draft:
        section = ""
        readers: dict[str, Callable[[list[str]], None]] = {
            "ROWS": self._row,
            "COLUMNS": self._column,
            "RHS": lambda fields: self._by_row(fields, self.sides, "right-hand side"),
            "RANGES": lambda fields: self._by_row(fields, self.ranges, "range"),
            "BOUNDS": self._bound,
        }
        for self.line, text in enumerate(content.split("\n"), start=1):
            if section == "COLUMNS" and self._read_plain_entries(text):
                continue
            if text.startswith("*") or not text.strip():
                continue
            if heading := self._heading(text, in_data=section in readers):
                section = heading
                text = "".join(text.split(maxsplit=1)[1:])
            if section == "ENDATA":
                break
            if section in readers and not heading:
                readers[section](self.fields(text))
            elif text:
                self._setting(section, text.strip())
        return self._finished(content)

    def _read_plain_entries(self, text: str) -> bool:
        """Read the commonest kind of line quickly, and say whether this is one: finite numbers in rows with bounds."""
        fields = self.fields(text)
        if len(fields) not in (3, 5) or self.in_integers or text[0] != " " or "_" in fields[2] + fields[-1]:
            return False
        try:
            first = self.numbers[fields[1]], float(fields[2])
            last = self.numbers[fields[-2]], float(fields[-1])
        except (KeyError, ValueError):
            return False
        if not math.isfinite(first[1] + last[1]):
            return False
        column = self.draft.column(fields[0])
        self.draft.add_entry(first[0], column, first[1], self.line)
        if len(fields) == 5:
            self.draft.add_entry(last[0], column, last[1], self.line)
        return True

    def _heading(self, text: str, *, in_data: bool) -> str | None:
        """A line of data may begin with a name such as `RHS` or `Name` too, but it goes on."""
        word, *rest = text.split(maxsplit=2)
        word = _SPELLINGS.get(word.upper(), word.upper())
        has_one_value = len(rest) == 1 and not text[0].isspace()
        if word in _UNREAD and (not rest or has_one_value):
            self._refuse(f"the section {word} has {_UNREAD[word]}, which are not read. State the model in Pyomo.")
        may_go_on = word in _WITH_VALUE and (has_one_value or not in_data)
        return word if word in _SECTIONS and (not rest or may_go_on) else None

    def _setting(self, section: str, value: str) -> None:
        if section == "OBJSENSE":
            if value[:3].upper() not in ("MAX", "MIN"):
                self._refuse(f"OBJSENSE is followed by '{value}'. Write MAX or MIN.")
            self.draft.maximise = value[:3].upper() == "MAX"
            self.has_sense = True
        elif section == "OBJNAME":
            if self.draft.columns:
                self._refuse("OBJNAME comes too late. Move it above ROWS.")
            self.objective = value
        elif section != "NAME":
            self._refuse("this is in no section. An MPS file begins with NAME or ROWS, and a comment with *.")

    def _row(self, fields: list[str]) -> None:
        fields = _without_comment(fields)
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            self._refuse("a row needs its kind (N, L, G or E) and then its name.")
        kind, name = fields[0].upper(), fields[1]
        if name in self.kinds:
            self._refuse(f"there is a row '{name}' already. Rename one.")
        self.kinds[name] = kind
        if kind != "N":
            self.numbers[name] = len(self.numbers)
        elif self.objective is None:
            self.objective = name

    def _column(self, fields: list[str]) -> None:
        if len(fields) == 3 and fields[1] == "'MARKER'":
            if fields[2] not in ("'INTORG'", "'INTEND'"):
                self._refuse(f"the marker {fields[2]} is not read. State the model in Pyomo.")
            self.in_integers = fields[2] == "'INTORG'"
            return
        draft = self.draft
        entries = self._entries(fields[1:], "a column's name")
        column = draft.column(fields[0])
        if self.in_integers:
            draft.integers.add(column)
        for row, value in entries:
            if math.isinf(value):
                self._refuse("a coefficient must be finite.")
            if row in self.numbers:
                draft.add_entry(self.numbers[row], column, value, self.line)
            elif row == self.objective:
                self._set_once(draft.cost, column, value, "cost")

    def _by_row(self, fields: list[str], given: dict[str, float], what: str) -> None:
        """The name of the set, which comes first, may be left out."""
        for row, value in self._entries(fields[len(fields) % 2 :], "the name of the set"):
            self._set_once(given, row, value, what)

    def _entries(self, fields: list[str], lead: str) -> list[tuple[str, float]]:
        if len(fields) > 2 and fields[2] not in self.kinds:
            fields = _without_comment(fields)
        if not fields or len(fields) % 2:
            self._refuse(f"after {lead}, give a row and a number, or two of each.")
        for row in fields[::2]:
            if row not in self.kinds:
                self._refuse(f"{_NOT_WHOLE}: there is no row '{row}'. Add it under ROWS, or correct its name.")
        return list(zip(fields[::2], map(self._number, fields[1::2]), strict=True))

    def _bound(self, fields: list[str]) -> None:
        draft = self.draft
        kind = fields[0].upper() if fields else ""
        if kind in ("SC", "SI"):
            self._refuse("semi-continuous columns are not read. State this one with a binary variable.")
        if kind not in _BOUNDS or not 2 <= len(fields) <= 4:
            self._refuse(f"a bound needs its kind ({', '.join(_BOUNDS)}), the name of the set, a column and a number.")
        needs_number = _GIVEN in _BOUNDS[kind]
        # The name of the set may be left out, and a number may follow that is not needed.
        has_set = len(fields) == 4 or (len(fields) == 3 and not needs_number and fields[2] in draft.columns)
        name, *value = fields[1 + has_set :]
        if name not in draft.columns:
            self._refuse(f"{_NOT_WHOLE}: there is no column '{name}'. Add it under COLUMNS, or correct its name.")
        if needs_number and not value:
            self._refuse(f"the bound {kind} needs a number.")
        numbers = list(map(self._number, value))
        column = draft.columns[name]
        for bounds, side, what in zip((draft.lower, draft.upper), _BOUNDS[kind], ("lower", "upper"), strict=True):
            if side is not None:
                bound = numbers[0] if isinstance(side, str) else side
                if bounds.get(column) != bound:
                    self._set_once(bounds, column, bound, f"{what} bound")
        if kind in ("BV", "LI", "UI"):
            draft.integers.add(column)

    def _finished(self, content: str) -> Draft:
        draft = self.draft
        if self.objective is not None and self.kinds.get(self.objective) != "N":
            self._refuse(f"OBJNAME is '{self.objective}', but no row of the kind N has that name. Correct one.")
        if (line := draft.repeated_entry()) is not None:
            raise Fault(draft.name, line, f"{_NOT_WHOLE}: this column has an entry in that row already. Keep one.")
        draft.offset = 0.0 - self.sides.get(self.objective or "", 0.0)
        draft.rows = list(self.numbers)
        draft.row_bounds = [_row_bounds(self.kinds[r], self.sides.get(r, 0.0), self.ranges.get(r)) for r in draft.rows]

        # Readers disagree on these, so the user is told what was taken.
        if not self.has_sense and _PULPS_SENSE.search(content):
            draft.maximise = True
            reading.notice(f"{draft.name} has PuLP's comment *SENSE:Maximize, so its objective is maximised.")
        if not self.has_sense and _GLPKS_HEADER.search(content):
            reading.notice(f"{draft.name} is minimised. GLPK writes no sense: to maximise, add a line OBJSENSE MAX.")
        if unbounded := draft.integers - draft.lower.keys() - draft.upper.keys():
            draft.upper |= dict.fromkeys(unbounded, 1.0)
            example = list(draft.columns)[min(unbounded)]
            reading.notice(
                f"{draft.name}: an integer column with no bound, such as '{example}', is taken to be 0 or 1."
            )
        return draft

    def _set_once(self, given: dict[str, float] | dict[int, float], key: str | int, value: float, what: str) -> None:
        if key in given:
            self._refuse(f"{_NOT_WHOLE}: this {what} was given already, and readers differ on which counts. Keep one.")
        given[key] = value  # type: ignore[index]

    def _number(self, text: str) -> float:
        try:
            value = float(text.replace("D", "E").replace("d", "e"))  # Fortran writes 1D3
        except ValueError:
            value = math.nan
        if math.isnan(value) or "_" in text:
            self._refuse(f"'{text}' is not a number. Write it like 1200.5 or 1.2e3.")
        return value

    def _refuse(self, problem: str) -> NoReturn:
        raise Fault(self.draft.name, self.line, problem)


def _without_comment(fields: list[str]) -> list[str]:
    """A dollar sign in place of a line's third field begins a comment."""
    return fields[:2] if len(fields) > 2 and fields[2].startswith("$") else fields


def _row_bounds(kind: str, side: float, width: float | None) -> tuple[float, float]:
    if width is None:
        return -math.inf if kind == "L" else side, math.inf if kind == "G" else side
    if kind == "G" or (kind == "E" and width > 0):
        return side, side + abs(width)
    return side - abs(width), side
