"""Failure records in which an asset has several rows. The fit takes each row for a life of its own."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from optmodels.files import reading, times
from optmodels.files.tables import Table
from optmodels.lifetimes import units
from optmodels.lifetimes.hints import hint
from optmodels.lifetimes.records import Records
from solvers.errors import InputError
from solvers.program import Floats, Integers, Mask

_ID = r"_?(id|no|nr|num|number|name|tag|code|ref)"
_ASSET = re.compile(
    r"(asset|unit|serial|tag|equipment|machine|device|system|vehicle|truck|pump|engine|motor|transformer|valve|subject)"
    rf"({_ID})?|(item|component|part)_?id|sn|s_n"
)
# These tell apart the parts of one asset.
_PART = re.compile(rf"(component|part|item|position|slot|side|wheel|bearing|seal)({_ID})?")
_NO_NAME = {"", "-", "?", "nan", "none", "n/a", "na", "<na>", "unknown"}
_FALLING_STEPS = 3  # fewer steps down than this may well be chance
_ROUNDING = 1e-6  # in the unit of the ages


def names_assets(column: str) -> bool:
    return column == "id" or bool(_ASSET.fullmatch(column))


def check(table: Table, columns: Mapping[str, str], records: Records, installed: Floats | None) -> None:
    """Refuse rows of one asset that look like one life, counted more than once. `installed` is in the unit of ages."""
    others = [column for column in table.columns if column not in columns.values()]
    naming = [name for name in others if _ASSET.fullmatch(name) and not _holds_a_unit(table, name)]
    naming = naming or [name for name in others if name == "id"]
    if not naming:
        return
    asset = _numbered(table, [*naming, *filter(_PART.fullmatch, others)])
    is_named = np.any([~table.words(name).where(_NO_NAME.__contains__) for name in naming], axis=0)
    rows = np.flatnonzero(is_named & (records.count == 1))
    start = records.entry + (0.0 if installed is None else installed)
    end = records.time + (0.0 if installed is None else installed)
    rows = rows[np.lexsort((start[rows], asset[rows]))]
    lines = np.asarray(table.rows)[rows]  # a row with two lists of ages has become two
    same = (asset[rows[:-1]] == asset[rows[1:]]) & (lines[:-1] != lines[1:])
    earlier = rows[:-1][same]
    later = rows[1:][same]
    # A new part may be dated from the start of the day on which the old one failed.
    slack = 1 / times.DAYS_IN[records.time_unit] if installed is not None and records.time_unit else _ROUNDING
    overlaps = (start[later] < end[earlier] - slack) | (start[later] == start[earlier])
    if not overlaps.any():
        return
    earlier = earlier[overlaps]
    later = later[overlaps]
    faulty = np.ones(len(later), dtype=bool) if installed is not None else _one_life(records, earlier, later)
    at = int(faulty.argmax())
    place = table.place(sorted([int(earlier[at]), int(later[at])]))
    name = ", ".join(f"{table.heading(column)} '{table.columns[column].shown(int(later[at]))}'" for column in naming)
    if not faulty.any():
        reading.notice(f"{place}: {name} has several rows. Each was taken for the life of a new part, from age 0.")
        return
    fault = "is in service twice over the same dates" if installed is not None else "has ages that look like one life's"
    options = " ".join(hint(table, unused=column) for column in naming)
    raise InputError(
        f"{place}: {name} {fault}, so the fit would count that time more than once. Give each life one row, with its "
        f"age counted from the last renewal. If these are separate lives already, give {options} (the key columns)."
    )


def _holds_a_unit(table: Table, column: str) -> bool:
    """A column headed `unit` may say `hours`."""
    return bool(table.words(column).where(units.is_unit).all())


def _numbered(table: Table, columns: list[str]) -> Integers:
    """A number for each row, which is the same where all these columns are."""
    combined = np.zeros(len(table), dtype=np.int64)
    for column in columns:
        combined = pd.factorize(combined * len(table) + table.words(column).used().codes)[0]
    return combined


def _one_life(records: Records, earlier: Integers, later: Integers) -> Mask:
    """Which pairs of an asset's rows look like one life: the same age twice, or ages that all run one way.

    Separate lives are longer and shorter by turns. Readings of a meter, and a log of inspections, are not.
    """
    steps = records.time[later] - records.time[earlier]
    one_way = (steps >= 0).all() or ((steps <= 0).all() and len(steps) >= _FALLING_STEPS)
    return np.asarray(one_way | (steps == 0))
