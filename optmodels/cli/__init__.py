"""The command line. Each command imports what it needs when it runs, so that --help is instant."""

import typer

from optmodels.cli import fitting, papers, solving, studies
from optmodels.cli.options import Version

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
    app(prog_name="optmodels")
