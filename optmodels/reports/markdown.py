"""Render a document as Markdown."""

import re
from collections.abc import Iterable, Sequence

from optmodels.reports import formulas
from optmodels.reports.blocks import Block, Code, Heading, Math, Paragraph, Table

_FORMULA_WIDTH = 70
# MathJax and KaTeX disagree on escapes within text, so these are set as mathematics between pieces of it.
_SPECIAL = {character: f"\\{character}" for character in "_&%#{}"} | {
    "\\": r"\backslash ",
    "<": r"\lt ",
    ">": r"\gt ",
    "^": r"\wedge ",
    "~": r"\sim ",
    "*": r"\ast ",
    "`": r"\prime ",
    "$": "\\text{\N{FULLWIDTH DOLLAR SIGN}}",
}


def render(title: str, blocks: Sequence[Block]) -> str:
    return "\n\n".join(filter(None, [f"# {_escape(title)}", *map(_block, blocks)])) + "\n"


def _block(block: Block) -> str:
    match block:
        case Heading(text):
            return f"## {_escape(text)}"
        case Paragraph(text, tone):
            return f"**{_escape(text)}**" if tone == "lead" else _escape(text)
        case Math():
            return _displayed(block)
        case Code(caption, make):
            text = make()
            return text and f"{_escape(caption)}\n\n{_fenced(text)}"
        case Table():
            rule = "|" + "|".join("--:" if numeric else "---" for numeric in block.numeric) + "|"
            body = "\n".join([_row(block.header), rule, *map(_row, block.rows)])
            return "\n\n".join(filter(None, [_escape(block.caption), body, block.omitted(len(block.rows))]))
    return ""


def _displayed(math: Math) -> str:
    """TeX between double dollar signs, which GitHub, Jupyter and Pandoc typeset."""
    rows = []
    for line in math.lines:
        first, *rest = (formulas.as_tex(part, _label) for part in line.broken(_FORMULA_WIDTH))
        rows += [f"& {_label(line.lead)} && {first}", *(rf"& && \quad {more}" for more in rest)]
    return "\n".join(["$$", r"\begin{aligned}", " \\\\\n".join(rows), r"\end{aligned}", "$$"])


def _label(text: str) -> str:
    pieces = re.split(f"([{re.escape(''.join(_SPECIAL))}])", "".join(filter(str.isprintable, text)))
    return "".join(_SPECIAL.get(piece, rf"\text{{{piece}}}") for piece in pieces if piece)


def _row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(map(_escape, cells)) + " |"


def _fenced(text: str) -> str:
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}text\n{text}\n{fence}"


def _escape(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|$&~#]", r"\\\g<0>", " ".join(text.splitlines()))
