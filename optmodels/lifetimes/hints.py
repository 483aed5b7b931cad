"""How a message tells the user to name a column of failure records."""

import shlex

from optmodels.files.tables import Table


def hint(table: Table, /, **columns: str) -> str:
    """The options of the command `fit` that give these columns their roles."""
    return " ".join(f"--column {shlex.quote(f'{role}={table.heading(name)}')}" for role, name in columns.items())
