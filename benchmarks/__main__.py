"""`python -m benchmarks [SECTION...]` prints each section as a Markdown table. It exits 1 on a missed target.

`--suite FOLDER` adds the sections `suite` and `storm`, on a folder of public MDPs that `benchmarks.suite` describes.
`--programs FOLDER` adds the section `programs`, on a folder that `benchmarks.programs` describes.
"""

import sys
from functools import partial
from pathlib import Path

from benchmarks import budgets, editing, full_size, limits, peers, programs, readers, scaling, suite
from optmodels.reports.reportable import versions
from optmodels.studies.trials import hardware

SECTIONS = {
    "full-size": full_size.commands,
    "plain-pyomo": full_size.against_plain_pyomo,
    "limits": editing.limits,
    "everyday-limits": limits.everyday_limits,
    "deadlines": limits.deadlines,
    "periods": budgets.periods,
    "fleets": budgets.fleets,
    "forecasts": budgets.forecasts,
    "hand-over": editing.hand_over,
    "scaling": scaling.tenfold,
    "tables": scaling.tables,
    "readers": readers.run,
    "rules": scaling.rules,
    "stationary": scaling.stationary,
    "jobs": scaling.jobs,
    "peers": peers.run,
}
ON_A_FOLDER = {
    "--suite": {"suite": suite.answers, "storm": suite.against_storm},
    "--programs": {"programs": programs.against_highspy},
}


def main(names: list[str]) -> int:
    names = list(names)
    for flag, sections in ON_A_FOLDER.items():
        if flag in names[:-1]:
            folder = Path(names.pop(names.index(flag) + 1))
            names.remove(flag)
            SECTIONS.update({name: partial(run, folder) for name, run in sections.items()})
    if unknown := set(names) - SECTIONS.keys():
        sys.exit(f"Unknown section {', '.join(unknown)}. Choose from: {', '.join(SECTIONS)}.")
    print(hardware(), versions(), sep="\n")
    missed = False
    for name in names or SECTIONS:
        print(f"\n## {name}\n\n| What | Measured | Figure | Target |\n|---|---|--:|---|")
        for row in SECTIONS[name]():
            print(f"| {row.what} | {row.measured} | {row.figure:.3g} | {row.verdict} |", flush=True)
            missed |= row.verdict.endswith("MISSED")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
