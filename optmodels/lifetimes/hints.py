"""How a message tells the user to name a column of failure records."""

import shlex

from optmodels.files.tables import Table

LIFE_TABLE = (
    "If two columns count the units that failed and those that did not at each age, give --column failures=HEADING "
    "--column suspensions=HEADING."
)
BY_DATES = (
    "For the dates or meter readings at fitting and at removal, give --column installed=HEADING --column "
    "ended=HEADING; write failed_on for ended only if it holds dates, and only for the units that failed."
)


def hint(table: Table, /, **columns: str) -> str:
    """The options of the command `fit` that give these columns their roles."""
    return " ".join(f"--column {shlex.quote(f'{role}={table.heading(name)}')}" for role, name in columns.items())
