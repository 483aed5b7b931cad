"""The columns of failure records that have no role. One that would change the fit is refused; the rest get a note."""

import re
from collections.abc import Mapping

import numpy as np

from optmodels.files import numbers, reading, times
from optmodels.files.tables import Table, is_dash, key, word
from optmodels.lifetimes import flags, headings, repeats, units
from optmodels.lifetimes.hints import BY_DATES, LIFE_TABLE, hint
from optmodels.lifetimes.records import Records
from solvers.errors import InputError
from solvers.program import Floats

_MEANINGS = {
    "count": "the number of like units in each row",
    "entry": "the age at which each unit came under observation",
    "last_ok": "when each failed unit was last seen working",
    "ended": "when each working unit left the records",
    "suspension_time": "the ages of units that did not fail",
}
# A heading hints at a role if it has one of these words, and otherwise only words for time.
_HINTS = {
    "count": "n no nr num number units items parts pieces pcs frequency freq weight weights count quantity qty",
    "entry": "start started begin initial entry entered truncation truncated trunc t0 from first",
    "last_ok": "inspection inspected lower left last checked check previous l lb lo",
    "upper": "upper right u r ub hi",
    "ended": "scrapped decommissioned retired removed replaced withdrawn sold disposed suspended censored out end",
}
_OF_TIME = """age ages time times date at on of in the seen ok good working observed observation obs study monitoring
    records window service bound limit h hr hrs hours days weeks months years cycles km miles"""
_FILLERS = set(_OF_TIME.split())
_NUMBER = ("no", "nr", "num", "number")  # heading the first column, with no value twice, these are names
_HOW_MANY = re.compile(r"(number|no|num|count|quantity|qty)_of_(?!failures|repairs|starts|cycles|hours|days)\w+")
# Under these, even N and S are not flags.
_PLACES = {"site", "plant", "line", "station", "location", "area", "zone", "region", "building", "position", "side"}
# Words for what a unit is, and for where and how it works. They say nothing of its age, or of how its life ended.
_DESCRIPTIVE = f"""id no nr num number name serial tag index row record ref unit asset item sample specimen test group
    batch lot model size make manufacturer brand material supplier vendor customer machine pump shift operator year
    month cost costs price eur usd gbp temperature temp load stress voltage current pressure speed rpm humidity weight
    mass length diameter power unnamed rank {" ".join(_PLACES)}"""
# These head no ages, but may well tell a failure from a suspension.
_NOT_AGES = (
    f"{_DESCRIPTIVE} order code type class grade mode cause downtime repair note notes remark remarks comment comments"
)
_NO_CAUSE = ("none", "na", "n/a", "ok", "0", "s", "c", "pm", "planned", "scheduled")
_FEW_CODES = 5  # with more distinct numbers or dates than this, a column measures something
_AT_RISK = re.compile(r"(\w+_)?at_risk")


def check(table: Table, columns: Mapping[str, str], records: Records) -> None:
    """`columns` has the column of each role, and `records` a row for each of the table's."""
    others = {column: _numbers(table, column) for column in table.columns if column not in columns.values()}
    hinted = {column: _hinted_role(table, column, columns) for column in others}
    for column, values in others.items():
        role = hinted[column]
        if role is not None and _would_change(table, column, role, values, columns, records):
            raise _refusal(table, column, [role], columns)
        if _AT_RISK.fullmatch(column) and (values > records.units).any():
            raise InputError(
                f"{table.name}: '{table.heading(column)}' counts {np.nanmax(values):g} units, but the records have "
                f"{records.units}. Add the rest as suspensions, or give {hint(table, unused=column)} (the key columns)."
            )
    ages = {column: _roles_as_ages(table, column, values, columns, records) for column, values in others.items()}
    failures = table.taken(np.flatnonzero(records.failed)) if "failed" not in columns else None
    for column in others:
        if failures is not None and (not ages[column] or flags.are_flags(table, column)):
            _refuse_flags(table, failures, column, columns)
    for column in filter(ages.get, others):
        is_code = failures is not None and "upper" not in columns and _splits_rows(failures, column)
        raise _refusal(table, column, ages[column] + ["failed"] * is_code, columns)
    for column, role in hinted.items():
        _notice(table, column, role, is_dated="installed" not in columns and times.has_dates(table, column))


def _refuse_flags(table: Table, failures: Table, column: str, columns: Mapping[str, str]) -> None:
    """Refuse a column that could say that some of the rows taken for `failures` are not."""
    dated = columns.get("failed_on")
    is_stated = "upper" in columns or (dated is not None and "fail" in table.heading(dated).casefold())
    contradicts = "upper" not in columns and failures.columns[column].where(flags.says_running).any()
    if not (contradicts or (not is_stated and _splits_rows(failures, column))):
        return
    fault = f"no column says which units failed, but '{table.heading(column)}' may."
    if dated is not None:
        fault = (
            f"each entry under '{table.heading(dated)}' would be taken for a failure, but '{table.heading(column)}' "
            f"may say otherwise. If it does, give {hint(table, ended=dated)}, and no failed_on."
        )
    is_flag = (
        table.columns[column].where(flags.is_flag).all() and not table.columns[column].where(flags.says_running).any()
    )
    remedy = flags.either_way(table, column) if is_flag else flags.how_to_map(table, column)
    raise InputError(
        f"{table.name}: {fault} {remedy} If it says nothing of which units failed, give {hint(table, unused=column)}."
    )


def _splits_rows(table: Table, column: str) -> bool:
    """Whether a column is partly empty or puts the rows in groups, unless it is headed as a description."""
    cells = table.columns[column]
    words = set(key(table.heading(column)).split("_"))
    groups = len(cells.mapped(word).used().distinct)
    if groups < 2:
        return False
    if flags.are_flags(table, column) and not words & _PLACES:
        return True
    if words <= set(_DESCRIPTIVE.split()) or repeats.names_assets(column):
        return False
    if (table.empty(column) | cells.where(is_dash)).any():
        return True
    if words & {"mode", "cause"} and not cells.where(lambda cell: word(cell) in _NO_CAUSE).any():
        return False  # every row names a way of failing
    is_measure = groups > _FEW_CODES and (table.is_numeric(column) or times.has_dates(table, column))
    return groups < len(table) and not is_measure


def _numbers(table: Table, column: str) -> Floats:
    """Each cell as a number or a duration, or NaN. The lesser reading serves, since these are only compared."""
    cells = table.columns[column]
    if times.has_durations(table, column):
        days = np.array([times.parse_duration(cell) for cell in cells.distinct])
        return np.asarray(days[cells.codes] / times.DAYS_IN["hours"])
    if not table.with_dashes_as("", column).is_numeric(column) or times.has_dates(table, column):
        return np.full(len(table), np.nan)
    return np.asarray(np.array([np.fmin(*numbers.parse(cell)) for cell in cells.distinct])[cells.codes])


def _words(table: Table, column: str) -> set[str]:
    """Those of a heading, with its unit."""
    return set(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.heading(column)).casefold()))


def _hinted_role(table: Table, column: str, columns: Mapping[str, str]) -> str | None:
    """A role that is free, and that the heading hints at."""
    words = _words(table, column) - _FILLERS
    hinted = [role for role, own in _HINTS.items() if words and words <= set(own.split())]
    hinted += ["count"] * bool(_HOW_MANY.fullmatch(column))
    hinted += ["entry"] * (column == "t" and "upper" in columns)
    hinted += ["upper"] * (headings.role_of(column) == "upper")
    taken = {*columns, *(["last_ok"] if "lower" in columns else []), *([] if "installed" in columns else ["ended"])}
    return next((role for role in hinted if role not in taken), None)


def _would_change(
    table: Table, column: str, role: str, values: Floats, columns: Mapping[str, str], records: Records
) -> bool:
    """Whether the column's cells suit the role, and would then give another fit."""
    if "installed" in columns and role != "count" and times.has_dates(table, column):
        dated = ~table.empty(column)
        if role == "ended":
            return bool((dated & ~records.failed).any())
        if role == "entry":
            return bool(dated.any())
        # An inspection adds nothing to a date of failure.
        return "failed_on" not in columns and bool((dated & records.failed).any())
    known = ~np.isnan(values)
    if not known.any() or (values[known] < 0).any():
        return False
    if role == "count":
        steps = np.diff(np.sort(values))
        leads = column in _NUMBER and column == next(iter(table.columns))
        is_numbering = len(table) > 2 and bool((steps == 1).all() or (leads and steps.all()))
        return not is_numbering and not (values[known] % 1).any() and bool((values[known] != 1).any())
    if role == "entry":
        is_possible = not (values > records.time).any() and not headings.numbers_the_rows(table, column)
        return is_possible and bool((values > 0).any())
    if role == "last_ok":
        return not (values > records.time).any() and bool((records.failed & (values < records.time)).any())
    return role == "upper" and not (values < records.time).any() and bool((values > records.time).any())


def _roles_as_ages(
    table: Table, column: str, values: Floats, columns: Mapping[str, str], records: Records
) -> list[str]:
    """The free roles that a column's numbers would suit, whatever its heading."""
    time = columns.get("time", columns.get("upper"))
    if time is None or "installed" in columns or not _may_hold_ages(table, column, time, values):
        return []
    possible = [] if {"failed", "upper"} & set(columns) else ["suspension_time"]
    if "entry" not in columns and _never_exceeds_age(table, column, time, values, records):
        possible.append("entry")
    counts = bool(possible) and "count" not in columns and not (np.nan_to_num(values) % 1).any()
    return possible + ["count"] * counts


def _may_hold_ages(table: Table, column: str, time: str, values: Floats) -> bool:
    """Numbers may be ages, unless their heading says what else they are, or that they are on another clock."""
    if not (values > 0).any() or headings.numbers_the_rows(table, column) or repeats.names_assets(column):
        return False
    clock = units.stated(table, column)
    if headings.role_of(column) == "time" and clock not in (None, units.stated(table, time)):
        return False
    words = _words(table, column)
    known = words & set(_NOT_AGES.split())
    # `Pump hours at purchase` is an age, and `repair hours` is not.
    is_timed = (clock is not None or "age" in words) and any(not units.is_unit(own) for own in words - known - _FILLERS)
    return any(map(flags.says_running, words)) or is_timed or not known


def _never_exceeds_age(table: Table, column: str, time: str, values: Floats, records: Records) -> bool:
    """Such numbers could be ages at entry, or a meter's readings at fitting. Flags and shares are at most 1."""
    usual = units.stated(table, time)
    ages = values * units.ratio(units.stated(table, column) or usual, records.time_unit or usual)
    return bool((values > 1).any() and (ages <= records.time)[~np.isnan(values)].all()) and not _AT_RISK.fullmatch(
        column
    )


def _refusal(table: Table, column: str, roles: list[str], columns: Mapping[str, str]) -> InputError:
    read = ", ".join(f"'{table.heading(name)}' as {role}" for role, name in columns.items())
    ways = [f"If it is {_MEANINGS[role]}, give {hint(table, **{role: column})}." for role in roles if role in _MEANINGS]
    if "failed" in roles:
        ways.append(f"Or it may say which units failed. {flags.how_to_map(table, column)}")
    clocks = {units.stated(table, name) for name in (column, columns.get("time", column))} - {None}
    if "entry" in roles and "time" in columns and len(clocks) < 2:
        ways.append(
            f"If it is a meter's reading at fitting, and '{table.heading(columns['time'])}' the reading at removal, "
            f"give {hint(table, installed=column, ended=columns['time'])}."
        )
    if "count" in roles and len(roles) > 1 and "time" in columns:
        ways.append(LIFE_TABLE)
    if {"upper", "suspension_time"} & set(roles):
        ways.append(
            "If units failed between two ages, give --column lower=HEADING --column upper=HEADING, and "
            "--column entry=HEADING for any age at which they came under observation."
        )
    return InputError(
        f"{table.name}: the column '{table.heading(column)}' has no role, and it could change the fit, which reads "
        f"{read}. {' '.join(ways)} If it does not matter, give {hint(table, unused=column)} (the key columns)."
    )


def _notice(table: Table, column: str, role: str | None, *, is_dated: bool) -> None:
    note = f"{table.name}: the column '{table.heading(column)}' is not used."
    if is_dated:
        note += f" {BY_DATES}"
    elif role in _MEANINGS and table.is_numeric(column):
        note += f" If it is {_MEANINGS[role]}, give {hint(table, **{role: column})} (the key columns)."
    reading.notice(note)
