"""The command line. Each command imports what it needs when it runs, so that --help is instant."""

import atexit
import gc

import typer

from optmodels.cli import fitting, papers, solving, studies
from optmodels.cli.options import Version

# Python's default is 700.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback()
def _root(version: Version = False) -> None:
    """Maintenance, replacement and spare-parts decisions, solved as Pyomo models and independently checked.

    Exit status: 0 for a checked optimum, 1 for any other end of a solve, 2 for bad input.
    """


for command in (
    solving.solve,
    papers.example,
    papers.reproduce,
    solving.export,
    studies.sweep,
    studies.frontier,
    studies.compare,
    solving.explain,
    solving.evaluate,
    fitting.fit,
):
    app.command()(command)


def main() -> None:
    # Pyomo, SciPy and pandas load many objects that are never garbage. Python would search them for it again and
    # again as they load, and once more on the way out.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    app(prog_name="optmodels")
