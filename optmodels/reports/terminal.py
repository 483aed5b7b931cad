"""Render a document in the terminal."""

import io
import re
from collections.abc import Sequence

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table as RichTable
from rich.text import Text

from optmodels.reports.blocks import Block, Heading, Math, Paragraph, Table

BRIEF_ROWS = 24
_STYLES = {"plain": "", "lead": "bold", "good": "green", "bad": "bold red", "note": "yellow"}
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_PIPE_WIDTH = 160


def show(blocks: Sequence[Block], console: Console | None = None) -> None:
    console = console or Console()
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    previous: Block | None = None
    for block in blocks:
        if (rendered := _block(block)) is None:
            continue
        if previous is not None and not (isinstance(block, Paragraph) and isinstance(previous, Paragraph | Heading)):
            console.print()
        if isinstance(block, Table):
            _show_table(block, rendered, console)
        else:
            console.print(rendered, soft_wrap=isinstance(block, Math) or not console.is_terminal)
        previous = block


def render(blocks: Sequence[Block]) -> str:
    stream = io.StringIO()
    show(blocks, Console(file=stream, force_terminal=False, force_jupyter=False))
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())


def literal(text: str, style: str = "") -> Text:
    """Text that neither Rich nor the terminal takes for markup."""
    return Text(_CONTROL.sub(lambda found: repr(found[0])[1:-1], text), style)


def _block(block: Block) -> RenderableType | None:
    match block:
        case Heading(text):
            return literal(text, "bold underline")
        case Paragraph(text, tone):
            return literal(text, _STYLES[tone])
        case Math():
            return literal(block.text)
        case Table():
            table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
            for name, numeric in zip(block.header, block.numeric, strict=True):
                table.add_column(literal(name), justify="right" if numeric else "left", overflow="fold")
            for row in block.rows[: _shown(block)]:
                table.add_row(*map(literal, row))
            return table
    return None


def _show_table(table: Table, rendered: RenderableType, console: Console) -> None:
    if table.caption:
        console.print(literal(table.caption, "italic"), soft_wrap=not console.is_terminal)
    console.print(rendered)
    if omitted := table.omitted(_shown(table)):
        console.print(literal(f"{omitted} --out DIR writes everything.", "dim"))


def _shown(table: Table) -> int:
    return min(len(table.rows), BRIEF_ROWS) if table.brief else len(table.rows)
