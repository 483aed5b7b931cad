"""The column of failure records that says which units failed."""

from __future__ import annotations

import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

from optmodels.files import reading
from optmodels.files.columns import Column
from optmodels.files.tables import Table, is_dash, label, word
from optmodels.lifetimes.hints import LIFE_TABLE, hint
from solvers.errors import InputError
from solvers.program import Mask

_YES = {"1", "yes", "y", "true", "t"}
_NO = {"0", "no", "n", "false"}
_FAILED = {"f", "failed", "failure", "fail", "broken", "dead", "event", "uncensored"}
_RUNNING = {
    *("s", "suspended", "suspension", "c", "censored", "right censored", "survived", "alive"),
    *("r", "running", "still running", "in service", "operating", "operational", "working", "active", "ok"),
    *("preventive", "preventative", "planned", "scheduled", "not failed", "no failure", "unfailed", "still working"),
}
# Under these headings, a yes is a unit that did not fail.
_OPPOSITE = {
    *("censored", "is_censored", "right_censored", "suspended", "suspension"),
    *("running", "still_running", "survived", "in_service"),
}
# Programs disagree on what 1 means under the first of these. Under the second, it is a failure by custom.
_EITHER_WAY = {"censor", "censoring", "cens"}
_BY_CUSTOM = {"status", "state", "outcome"}
_RUNNING_REMARK = re.compile(
    r"still (running|working|in|ok)|suspen|censor|surviv|no(t| ) ?fail|did not fail|preventa?t?ive"
)
_BLANK = "(blank)"  # an empty cell or a dash
_MOST_LISTED = 8
KEYS = ("failed_when", "running_when")


@dataclass(frozen=True)
class Meanings:
    """The user's words for a unit that failed, and for one that did not. One list leaves the rest to the other."""

    failed_when: tuple[str, ...] = ()
    running_when: tuple[str, ...] = ()

    @classmethod
    def of(cls, failed_when: Any, running_when: Any) -> Meanings:
        lists = []
        for name, given in zip(KEYS, (failed_when, running_when), strict=True):
            several = () if given is None else given if isinstance(given, list | tuple) else [given]
            if not all(isinstance(one, str | Real) for one in several):
                raise InputError(f"{name} is {given!r}; give a word, or a list of words.")
            lists.append(tuple(map(label, several)))
        return cls(*lists)

    @property
    def given(self) -> dict[str, Any]:
        return {name: list(words) for name, words in vars(self).items() if words}

    def failed(self, table: Table, column: str) -> Mask:
        words = _words(table, column)
        present = words.used().distinct.tolist()
        place = f"{table.name}, column '{table.heading(column)}'"
        broke, runs = ({_or_blank(word(one)) for one in own} for own in (self.failed_when, self.running_when))
        if absent := sorted((broke | runs) - set(present)):
            raise InputError(f"{place}: no cell is '{absent[0]}'. Correct the word. It holds {_listed(present)}.")
        if both := sorted(broke & runs):
            raise InputError(f"{place}: '{both[0]}' is in both failed_when and running_when. Keep one.")
        rest = [one for one in present if one not in broke | runs]
        if rest and broke and runs:
            raise InputError(f"{place}: neither failed_when nor running_when has {_listed(rest)}. Add each to one.")
        if _BLANK in rest and len(rest) > 1:
            problem = (
                f"the cell is empty. If such a unit did not fail, list '{_BLANK}' in running_when, with the other "
                "words for that; if it failed, in failed_when. If it means the same as above, fill it in."
            )
            table.refuse(words.where(_BLANK.__eq__), column, problem)
        if rest:
            reading.notice(
                f"{place}: units with {_listed(rest)} were taken to {'be running' if broke else 'have failed'}."
            )
        return words.where(broke.__contains__) if broke else ~words.where(runs.__contains__)


def _or_blank(text: str) -> str:
    return _BLANK if not text or is_dash(text) else text


def _words(table: Table, column: str) -> Column:
    return table.with_emptied(column, table.empty(column)).words(column).mapped(_or_blank)


def _listed(words: list[str]) -> str:
    words = sorted(words, key=_BLANK.__ne__)
    return ", ".join(f"'{one}'" for one in words[:_MOST_LISTED]) + (", ..." if len(words) > _MOST_LISTED else "")


def is_flag(cell: object) -> bool:
    return label(cell).casefold() in _YES | _NO | _FAILED | _RUNNING


def are_flags(table: Table, column: str) -> bool:
    words = set(table.words(column).distinct) - {"", "nan", "none"}
    return bool(words) and words <= _YES | _NO | _FAILED | _RUNNING


def says_running(cell: object) -> bool:
    """Whether a cell is a word for a unit that did not fail, or a remark that begins with one."""
    text = label(cell).casefold()
    return (len(text) > 2 and text in _RUNNING) or bool(_RUNNING_REMARK.match(text))


def either_way(table: Table, column: str) -> str:
    """How to say what a flag means, for a message."""
    return (
        f"If 1 is a failure, give {hint(table, failed=column)}; if 1 is a unit that did not fail, "
        f"{hint(table, censored=column)} (the key columns)."
    )


def how_to_map(table: Table, column: str) -> str:
    """How to say what a column's own words mean, for a message."""
    return (
        f"It holds {_listed(_words(table, column).used().distinct.tolist())}. Give {hint(table, failed=column)}, with "
        "--failed-when WORD for each that means a failure, or --running-when WORD for each that does not (the keys "
        "columns, failed_when and running_when)."
    )


def failed(table: Table, column: str, meanings: Meanings) -> Mask:
    """F is a failure beside S, and false beside T."""
    if meanings.given:
        return meanings.failed(table, column)
    words = table.words(column)
    yes, no, broke, runs = (words.where(known.__contains__) for known in (_YES, _NO, _FAILED, _RUNNING))
    heading = column.replace("_", "")
    opposite = heading in {name.replace("_", "") for name in _OPPOSITE}
    unknown = ~(yes | no | broke | runs)
    if unknown.any():
        remedy = how_to_map(table, column)
        if table.is_numeric(column):
            remedy = f"{LIFE_TABLE} Otherwise, say what it means. {remedy}"
        if opposite and table.is_numeric(column):
            remedy += f" If it holds the ages of units that did not fail, give {hint(table, suspension_time=column)}."
        remedy += f" If every unit failed, or another column says which did, give {hint(table, unused=column)}."
        table.refuse(unknown, column, lambda row: f"'{table.columns[column].shown(row)}' is not a flag. {remedy}")

    t, f, s = (words.where(letter.__eq__) for letter in "tfs")
    if t.any():
        table.refuse(f & s.any(), column, "F is false beside T, but a failure beside S. Write 1 and 0, or yes and no.")
        no = no | f
        broke = broke & ~f
    if heading in _EITHER_WAY:
        problem = f"programs disagree on what this means. {either_way(table, column)}"
        table.refuse(yes | no, column, problem)
    if heading in _BY_CUSTOM and (yes | no).any():
        reading.notice(
            f"{table.name}: in the column '{column}', 1 or yes was taken for a failure. If it means that the unit is "
            f"running, give {hint(table, censored=column)} (the key columns)."
        )
    return broke | (no if opposite else yes)
