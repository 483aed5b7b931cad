"""Render a document as a LaTeX article that pdflatex compiles with its standard packages."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from optmodels.reports import formulas, layout
from optmodels.reports.blocks import Block, Heading, Math, Paragraph, Pictures, Table

_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,array,booktabs,graphicx,longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.8em}
\setlength{\tabcolsep}{4.5pt}
\raggedright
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
    "≥": r"\ensuremath{\ge}",
    "≤": r"\ensuremath{\le}",
    "€": r"\texteuro{}",
    "£": r"\pounds{}",
    "°": r"\textdegree{}",
}
_WIDEST_CELL = 24
# A line holds 108 digits of the tables' type. Capitals are wider.
_PAGE_CHARACTERS = 96
# A word this long may be broken anywhere, as a path has to be.
_LONG_WORD = 24
# A table with this many rows is not broken across pages. A longer one needs a second run of LaTeX.
_KEPT_TOGETHER = 24


def escape(text: str) -> str:
    """A character outside the T1 fonts is shown by its code, since pdflatex would stop at it."""
    words = text.split(" ")
    return " ".join((r"\allowbreak{}" if len(word) > _LONG_WORD else "").join(map(_character, word)) for word in words)


def render(title: str, blocks: Sequence[Block], files: Mapping[Pictures, Sequence[str]]) -> str:
    """Pictures are shown if `files` names those that hold them."""
    body = filter(None, [rf"\section*{{{escape(title)}}}", *(_block(block, files) for block in blocks)])
    return _PREAMBLE + "\n\n".join(body) + "\n\\end{document}\n"


def _label(text: str) -> str:
    return rf"\text{{{escape(text)}}}"


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    latin = ord(character) < 0x17F and unicodedata.name(character, "").startswith("LATIN")
    typeset = " " <= character <= "~" or (latin and character not in "ĦħĸĿŀŉŦŧ")
    return character if typeset else rf"\texttt{{U+{ord(character):04X}}}"


def _block(block: Block, files: Mapping[Pictures, Sequence[str]]) -> str:
    match block:
        case Heading(text):
            return rf"\subsection*{{{escape(text)}}}"
        case Paragraph(text, tone):
            return rf"\textbf{{{escape(text)}}}" if tone == "lead" else escape(text)
        case Math(lines):
            # Inline mathematics in a paragraph column, so that a long row wraps.
            rows = "".join(f"{escape(line.lead)} & ${formulas.as_tex(line.formula, _label)}$ \\\\\n" for line in lines)
            return _longtable(f"@{{}}{_wrapped(0.22)}{_wrapped(0.73)}@{{}}", rows)
        case Table():
            tables = [_table(block, part) for part in layout.parts(block, block.rows, _PAGE_CHARACTERS)]
            return "\n\n".join(filter(None, [*tables, block.omitted(len(block.rows))]))
        case Pictures():
            return "\n\n".join(rf"\includegraphics[width=0.85\textwidth]{{{name}}}" for name in files.get(block, ()))
    return ""


def _table(table: Table, part: layout.Part) -> str:
    """Numbers and short text take their natural width. Other text wraps."""
    kinds = []
    for column, width in zip(part.columns, part.widths, strict=True):
        cells = [table.header[column], *(row[column] for row in table.rows)]
        wraps = max(map(len, cells)) > min(width, _WIDEST_CELL)
        kinds.append(_wrapped(width / _PAGE_CHARACTERS) if wraps else "r" if table.numeric[column] else "l")
    header, *rows = (_row(row[column] for column in part.columns) for row in (table.header, *table.rows))
    caption = escape(table.caption) if part.columns[-1] == len(part.columns) - 1 else ""  # above the first part
    head = f"\\toprule\n{header}\\midrule\n"
    body = f"{''.join(rows)}\\bottomrule\n"
    if len(rows) <= _KEPT_TOGETHER:
        drawn = f"\\begin{{tabular}}{{{''.join(kinds)}}}\n{head}{body}\\end{{tabular}}"
        content = f"\\small\\raggedright\n{caption}\\par\\smallskip\n{drawn}"
        return f"\\begin{{minipage}}{{\\textwidth}}{content}\n\\end{{minipage}}"
    repeated = f"{head}\\endhead\n{body}"
    return f"{{\\small\n{caption}\\nopagebreak\n{_longtable(''.join(kinds), repeated)}}}"


def _longtable(columns: str, body: str) -> str:
    return f"\\begin{{longtable}}[l]{{{columns}}}\n{body}\\end{{longtable}}"


def _wrapped(share: float) -> str:
    return rf">{{\raggedright\arraybackslash}}p{{{share:.2f}\textwidth}}"


def _row(cells: Iterable[str]) -> str:
    return " & ".join(map(escape, cells)) + " \\\\\n"
