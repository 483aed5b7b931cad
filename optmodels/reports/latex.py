"""Render a document as a LaTeX article that pdflatex compiles with its standard packages."""

import unicodedata
from collections.abc import Iterable, Sequence

from optmodels.reports.blocks import Block, Heading, Math, Paragraph, Table

_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,array,booktabs,longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\begin{document}
"""
_SPECIAL = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}
_WIDEST_CELL = 36


def escape(text: str) -> str:
    """A character outside the T1 fonts is shown by its code, since pdflatex would stop at it."""
    return "".join(map(_character, text))


def render(title: str, blocks: Sequence[Block]) -> str:
    body = filter(None, [rf"\section*{{{escape(title)}}}", *map(_block, blocks)])
    return _PREAMBLE + "\n\n".join(body) + "\n\\end{document}\n"


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    latin = ord(character) < 0x17F and unicodedata.name(character, "").startswith("LATIN")
    typeset = " " <= character <= "~" or (latin and character not in "ĦħĸĿŀŉŦŧ")
    return character if typeset else rf"\texttt{{U+{ord(character):04X}}}"


def _block(block: Block) -> str:
    match block:
        case Heading(text):
            return rf"\subsection*{{{escape(text)}}}"
        case Paragraph(text, tone):
            return rf"\textbf{{{escape(text)}}}" if tone == "lead" else escape(text)
        case Math(lines):
            # Inline mathematics in a paragraph column, so that a long row wraps.
            rows = "".join(f"{escape(line.lead)} & ${line.latex}$ \\\\\n" for line in lines)
            return _longtable(f"@{{}}{_wrapped(0.22)}{_wrapped(0.73)}@{{}}", rows)
        case Table():
            return "\n\n".join(filter(None, [escape(block.caption), _table(block), block.omitted(len(block.rows))]))
    return ""


def _table(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
    wide = sum(width > _WIDEST_CELL for width in widths)
    columns = "".join(
        _wrapped(0.5 / wide) if width > _WIDEST_CELL else "r" if numeric else "l"
        for width, numeric in zip(widths, table.numeric, strict=True)
    )
    body = f"\\toprule\n{_row(table.header)}\\midrule\n\\endhead\n{''.join(map(_row, table.rows))}\\bottomrule\n"
    return f"{{\\small\n{_longtable(columns, body)}}}"


def _longtable(columns: str, body: str) -> str:
    return f"\\begin{{longtable}}[l]{{{columns}}}\n{body}\\end{{longtable}}"


def _wrapped(share: float) -> str:
    return rf">{{\raggedright\arraybackslash}}p{{{share:.2f}\textwidth}}"


def _row(cells: Iterable[str]) -> str:
    return " & ".join(map(escape, cells)) + " \\\\\n"
