"""Render a document in the terminal."""

import io
import os
import re
from collections.abc import Sequence

from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table as RichTable
from rich.text import Text

from optmodels.reports import formulas, layout
from optmodels.reports.blocks import Block, Heading, Math, Paragraph, Table

BRIEF_ROWS = 24
_STYLES = {"plain": "", "lead": "bold", "good": "green", "bad": "bold red", "note": "yellow"}
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_PIPE_WIDTH = 160


def show(blocks: Sequence[Block], console: Console | None = None) -> None:
    """In a pipe, a paragraph stays on one line, and tables are wide unless COLUMNS says otherwise."""
    if console is None:
        console = Console()
        if not (console.is_terminal or "COLUMNS" in os.environ):
            console.width = _PIPE_WIDTH
    wraps = console.is_terminal
    previous: Block | None = None
    for block in blocks:
        if not isinstance(block, Heading | Paragraph | Math | Table):
            continue
        if previous is not None and not (isinstance(block, Paragraph) and isinstance(previous, Paragraph | Heading)):
            console.print()
        match block:
            case Heading(text):
                console.print(literal(text, "bold underline"), soft_wrap=not wraps)
            case Paragraph(text, tone):
                console.print(literal(text, _STYLES[tone]), soft_wrap=not wraps)
            case Math():
                console.print(literal(_set_out(block, console.width)), soft_wrap=not wraps)
            case Table():
                _show_table(block, console, wraps=wraps or block.width is not None)
        previous = block


def render(blocks: Sequence[Block]) -> str:
    stream = io.StringIO()
    show(blocks, Console(file=stream, force_terminal=False, force_jupyter=False, width=_PIPE_WIDTH))
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())


def literal(text: str, style: str = "") -> Text:
    """Text that neither Rich nor the terminal takes for markup."""
    return Text(_printable(text), style)


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def _set_out(math: Math, width: int) -> str:
    """A formula follows its lead, or starts under a long one."""
    indent = min(max(len(line.lead) for line in math.lines) + 2, width // 3)
    lines = []
    for line in math.lines:
        first, *rest = map(formulas.as_text, line.broken(width - indent - 2))
        alone = len(line.lead) + 2 > indent
        lines += [line.lead, " " * indent + first] if alone else [line.lead.ljust(indent) + first]
        lines += [" " * (indent + 2) + more for more in rest]
    return "\n".join(lines)


def _show_table(table: Table, console: Console, *, wraps: bool) -> None:
    width = min(console.width, table.width or console.width)
    rows = [[*map(_printable, row)] for row in (table.rows[:BRIEF_ROWS] if table.brief else table.rows)]
    if table.caption:
        console.print(literal(table.caption, "italic"), soft_wrap=not wraps, width=width)
    for position, part in enumerate(layout.parts(table, rows, width)):
        drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, layout.GAP - 1, 0, 0))
        for column, room in zip(part.columns, part.widths, strict=True):
            side: JustifyMethod = "right" if table.numeric[column] else "left"
            drawn.add_column(literal(table.header[column]), justify=side, overflow="fold", max_width=room)
        for row in rows:
            drawn.add_row(*(Text(row[column]) for column in part.columns))
        if position:
            console.print()
        console.print(drawn)
    if omitted := table.omitted(len(rows)):
        console.print(literal(omitted, "dim"), soft_wrap=not wraps)
