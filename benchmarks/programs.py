"""A folder of public programs with known optima, and bare highspy beside us.

The folder has `index.csv`, with the columns name, set and optimum; and each program as `NAME.mps.gz`. Both sides are
timed from the file to the status.
"""

import csv
import math
import statistics
from collections.abc import Iterator
from pathlib import Path

import highspy

import optmodels as om
from benchmarks.measuring import Row, timed

# Some published optima have only six digits.
_ACCEPTED = 1e-6
_SETS = {"netlib": ("LPs", None), "infeas": ("infeasible LPs", 5), "miplib": ("integer programs", 1.3)}
_REPEATS = 3


def against_highspy(folder: Path) -> Iterator[Row]:
    with (folder / "index.csv").open(encoding="utf-8") as file:
        entries = list(csv.DictReader(file))
    wrong = []
    ratios: dict[str, list[float]] = {name: [] for name in _SETS}
    for entry in entries:
        path = folder / f"{entry['name']}.mps.gz"
        pairs = [(timed(_bare, path)[1], timed(_ours, path)) for _ in range(_REPEATS)]
        ratios[entry["set"]].append(min(ours[1] for _, ours in pairs) / min(bare for bare, _ in pairs))
        if not _is_right(pairs[0][1][0], entry["optimum"]):
            wrong.append(entry["name"])
    yield Row(f"{len(entries)} programs: wrong or not proved", ", ".join(wrong), len(wrong), 0)
    for name, (what, target) in _SETS.items():
        found = ratios[name]
        measured = f"from {min(found):.2g} to {max(found):.2g}"
        yield Row(
            f"{len(found)} {what}: over highspy, geometric mean", measured, statistics.geometric_mean(found), target
        )


def _bare(path: Path) -> None:
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.readModel(str(path))
    highs.run()


def _ours(path: Path) -> om.Result:
    return om.solve(om.load(path))


def _is_right(result: om.Result, optimum: str) -> bool:
    if optimum == "infeasible":
        return result.status == optimum
    return result.succeeded and math.isclose(result.objective, float(optimum), rel_tol=_ACCEPTED)
