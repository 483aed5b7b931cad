"""Render a document as Markdown."""

import re
from collections.abc import Iterable, Sequence

from optmodels.reports.blocks import Block, Code, Heading, Math, Paragraph, Table


def render(title: str, blocks: Sequence[Block]) -> str:
    return "\n\n".join(filter(None, [f"# {_escape(title)}", *map(_block, blocks)])) + "\n"


def _block(block: Block) -> str:
    match block:
        case Heading(text):
            return f"## {_escape(text)}"
        case Paragraph(text, tone):
            return f"**{_escape(text)}**" if tone == "lead" else _escape(text)
        case Math():
            return _fenced(block.wrapped(100))
        case Code(caption, make):
            return f"{_escape(caption)}\n\n{_fenced(make())}"
        case Table():
            rule = "|" + "|".join("--:" if numeric else "---" for numeric in block.numeric) + "|"
            body = "\n".join([_row(block.header), rule, *map(_row, block.rows)])
            return "\n\n".join(filter(None, [_escape(block.caption), body, block.omitted(len(block.rows))]))
    return ""


def _row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(map(_escape, cells)) + " |"


def _fenced(text: str) -> str:
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}text\n{text}\n{fence}"


def _escape(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|$&~#]", r"\\\g<0>", " ".join(text.splitlines()))
