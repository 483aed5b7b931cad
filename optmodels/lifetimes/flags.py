"""The column of failure records that says which units failed."""

import re

from optmodels.files import reading
from optmodels.files.tables import Table, label
from optmodels.lifetimes.hints import hint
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


def failed(table: Table, column: str) -> Mask:
    """F is a failure beside S, and false beside T."""
    words = table.words(column)
    yes, no, broke, runs = (words.where(known.__contains__) for known in (_YES, _NO, _FAILED, _RUNNING))
    heading = column.replace("_", "")
    opposite = heading in {name.replace("_", "") for name in _OPPOSITE}
    failure = int(not opposite)
    remedy = f"Write {failure} for a failure and {1 - failure} for a unit still running (or yes/no, true/false, F/S)."
    cells = table.columns[column]
    other = f" If the column says something else, give {hint(table, unused=column)} (the key columns)."
    if opposite and table.is_numeric(column):
        other += f" If it holds the ages of units that did not fail, give {hint(table, suspension_time=column)}."
    table.refuse(~(yes | no | broke | runs), column, lambda row: f"'{cells.shown(row)}' is not a flag. {remedy}{other}")

    t, f, s = (words.where(letter.__eq__) for letter in "tfs")
    if t.any():
        table.refuse(f & s.any(), column, f"F is false beside T, but a failure beside S. {remedy}")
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
