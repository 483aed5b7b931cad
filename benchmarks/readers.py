"""How the time to read a table or a program grows with its rows, whether it is accepted or refused.

Times are the process's own CPU time, so that other work on the machine matters less.
"""

import csv
import gc
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import openpyxl
import pandas as pd

import optmodels as om
from benchmarks.measuring import Row
from optmodels.files import comparisons
from optmodels.markov import policies

_TENFOLD = 15
_ROWS = {"csv": 4_000, "xlsx": 1_000}  # in the smaller file
_TRANSITIONS = ["state", "action", "next_state", "probability", "cost"]

Cells = list[list[Any]]
Reader = Callable[[Path], object]


class Case(NamedTuple):
    """`reader` prepares whatever else is needed for a file of that many rows, which is not timed."""

    cells: Callable[[int], Cells]
    reader: Callable[[int], Reader]


def run() -> Iterator[Row]:
    for name, case in CASES.items():
        for suffix, rows in _ROWS.items():
            for fault in (None, "headings", "last row"):
                small, large = _seconds(case, rows, suffix, fault)
                what = f"{name}, {suffix}, " + (f"wrong {fault}" if fault else "sound")
                yield Row(what, f"{small:.3g} s, {large:.3g} s", large / small, _TENFOLD)
    for suffix in ("mps", "lp"):
        for is_faulty in (False, True):
            small, large = (_program_seconds(rows, suffix, is_faulty=is_faulty) for rows in (4_000, 40_000))
            what = f"program, {suffix}, " + ("wrong last bound" if is_faulty else "sound")
            yield Row(what, f"{small:.3g} s, {large:.3g} s", large / small, _TENFOLD)


def _program_seconds(rows: int, suffix: str, *, is_faulty: bool) -> float:
    last = "?" if is_faulty else 9
    if suffix == "lp":
        lines = [
            "min",
            " x0",
            "st",
            *(f" r{i}: x{i} + 2 x{i + 1} >= 1" for i in range(rows)),
            "bounds",
            f" x0 <= {last}",
            "end",
        ]
    else:
        lines = ["NAME", "ROWS", " N cost", *(f" G r{i}" for i in range(rows)), "COLUMNS"]
        lines += [*(f" x{i} cost 1 r{i} 2" for i in range(rows)), "BOUNDS", f" UP b x0 {last}", "ENDATA"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"program.{suffix}")
        path.write_text("\n".join(lines))
        return float(np.median([_once(om.load, path, is_faulty=is_faulty) for _ in range(5)]))


def _seconds(case: Case, rows: int, suffix: str, fault: str | None) -> tuple[float, float]:
    """For so many rows and ten times as many, read by turns. Of five such pairs, the one with the median ratio."""
    with tempfile.TemporaryDirectory() as folder:
        timers = []
        for size in (rows, 10 * rows):
            path = Path(folder, f"{size}.{suffix}")
            _write(_spoilt(case.cells(size), fault), path)
            timers.append(partial(_once, case.reader(size), path, is_faulty=bool(fault)))
        pairs = [(timers[0](), timers[1]()) for _ in range(5)]
    return sorted(pairs, key=lambda pair: pair[1] / pair[0])[2]


def _spoilt(cells: Cells, fault: str | None) -> Cells:
    if fault == "headings":
        return [[f"x{place}" for place in range(len(cells[0]) + 1)], *([*row, 7] for row in cells[1:])]
    return [*cells[:-1], [*cells[-1][:-1], "?"]] if fault else cells


def _once(read: Reader, path: Path, *, is_faulty: bool) -> float:
    gc.collect()
    began = time.process_time()
    try:
        read(path)
    except om.InputError:
        if not is_faulty:
            raise
    else:
        if is_faulty:
            raise RuntimeError("A faulty table was accepted.")
    return time.process_time() - began


def _write(cells: Cells, path: Path) -> None:
    if path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(cells)
        return
    book = openpyxl.Workbook()
    for row in cells:
        book.active.append(row)
    book.save(path)


def _transitions(rows: int) -> Cells:
    return [_TRANSITIONS, *([row, 1, (row + 1) % rows, 1, row + 0.5] for row in range(rows))]


def _epochs(rows: int) -> Cells:
    return [["epoch", *_TRANSITIONS], *([1 + row // 20, row % 20, 1, 0, 1, row + 0.5] for row in range(rows))]


def _matrices(rows: int) -> Cells:
    """Twenty states, and as many actions as there is room for."""
    states = [f"s{state}" for state in range(20)]
    actions = [f"a{action}" for action in range(rows // 40)]
    cells = [["cost", *states], *([action, *range(20)] for action in actions)]
    for action in actions:
        cells += [[f"Action: {action}", *states], *([state, *[0.05] * 20] for state in states)]
    return cells


def _costs(rows: int) -> Cells:
    return [["state", 1], *([row, row + 0.5] for row in range(rows))]


def _records(rows: int) -> Cells:
    ages = np.random.default_rng(0).weibull(2, rows).round(6) + 1
    return [["asset", "failed", "time"], *([f"P{row}", row % 2, age] for row, age in enumerate(ages.tolist()))]


def _series(rows: int) -> Cells:
    return [["year", "upkeep"], *([row + 1, row + 0.5] for row in range(rows))]


def _register(rows: int) -> Cells:
    return [["asset", "state", "size"], *([f"B{row}", row % 10, row + 0.5] for row in range(rows))]


def _policy(rows: int) -> Cells:
    return [["state", "action"], *([row, 1] for row in range(rows))]


def _comparisons(rows: int) -> Cells:
    """A matrix is square, so here it is the cells that grow tenfold."""
    items = [f"c{item}" for item in range(round(rows**0.5))]
    return [["", *items], *([item, *[1] * len(items)] for item in items)]


def _frame(rows: int) -> pd.DataFrame:
    return pd.DataFrame(_transitions(rows)[1:], columns=_TRANSITIONS)


def _read_costs(rows: int) -> Reader:
    table = _frame(rows).drop(columns="cost")
    return lambda path: om.MDP.from_table(table, costs=path, discount=0.9)


def _read_register(rows: int) -> Reader:
    table = _frame(10)
    return lambda path: om.Fleet(table=table, assets=path, horizon=1)


def _read_policy(rows: int) -> Reader:
    process = om.MDP.from_table(_frame(rows), discount=0.9).process
    return lambda path: policies.from_table(process, path)


def _read_mdp(rows: int) -> Reader:
    return lambda path: om.load(path, discount=0.9)


CASES = {
    "transitions": Case(_transitions, _read_mdp),
    "transitions by epoch": Case(_epochs, _read_mdp),
    "matrices": Case(_matrices, _read_mdp),
    "costs by state": Case(_costs, _read_costs),
    "failure records": Case(_records, lambda rows: lambda path: om.fit(path, "exponential")),
    "series": Case(_series, lambda rows: lambda path: om.EconomicLife(price=1, interest=0, upkeep=path)),
    "register": Case(_register, _read_register),
    "policy": Case(_policy, _read_policy),
    "comparisons": Case(_comparisons, lambda rows: comparisons.read),
}
