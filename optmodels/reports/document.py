"""A report, which renders as text, Markdown, LaTeX or HTML."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from optmodels.reports.blocks import (
    Block,
)


@dataclass(frozen=True, repr=False)
class Document:
    title: str
    blocks: Sequence[Block]

    def text(self) -> str:
        from optmodels.reports import terminal

        return terminal.render(self.blocks)

    def markdown(self) -> str:
        from optmodels.reports import markdown

        return markdown.render(self.title, self.blocks)

    def latex(self) -> str:
        from optmodels.reports import latex

        return latex.render(self.title, self.blocks)

    def html(self) -> str:
        """One self-contained page."""
        from optmodels.reports import html

        return html.render(self.title, self.blocks)

    def _repr_html_(self) -> str:
        from optmodels.reports import html

        return html.render(self.title, self.blocks, fragment=True)

    def __repr__(self) -> str:
        return f"<Document {self.title!r}>"
