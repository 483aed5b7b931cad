"""A report, which renders as text, Markdown, LaTeX or HTML."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from optmodels.files import output
from optmodels.reports.blocks import Block, Pictures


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

        return latex.render(self.title, self.blocks, {})

    def for_print(self) -> dict[str, output.Writer]:
        """The files report.tex and, beside it, a PDF of each figure, named by the figure's `gid`."""
        from optmodels.reports import latex, plots

        drawn = {block: block.draw() for block in self.blocks if isinstance(block, Pictures)}
        names = {block: [f"{figure.get_gid()}.pdf" for figure in figures] for block, figures in drawn.items()}
        files = {"report.tex": output.text_writer(partial(latex.render, self.title, self.blocks, names))}
        for block, figures in drawn.items():
            for name, figure in zip(names[block], figures, strict=True):
                files[name] = output.bytes_writer(partial(plots.image, figure, "pdf"))
        return files

    def html(self) -> str:
        """One self-contained page."""
        from optmodels.reports import html

        return html.render(self.title, self.blocks)

    def _repr_html_(self) -> str:
        from optmodels.reports import html

        return html.render(self.title, self.blocks, fragment=True)

    def __repr__(self) -> str:
        return f"<Document {self.title!r}>"
