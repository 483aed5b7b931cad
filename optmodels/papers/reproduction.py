"""Solve each paper's examples, and set its published figures beside ours."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from optmodels.models import registry
from optmodels.papers.agreement import Agreement
from optmodels.reports.blocks import Block, Heading, Paragraph, Pictures, Table, cell, counted
from optmodels.reports.document import Document
from optmodels.reports.reportable import Reportable, record
from solvers.errors import require_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger("optmodels")
_ITEMS_PER_REASON = 12


@dataclass(frozen=True)
class Paper:
    citation: str
    agreements: Sequence[Agreement]


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Reportable):
    papers: Mapping[str, Paper]
    solver: str

    @property
    def unexplained(self) -> int:
        """The number of differences that are not recorded ones."""
        return sum(len(agreement.unexplained) for _, agreement in self._all())

    @property
    def succeeded(self) -> bool:
        return not self.unexplained

    def report(self) -> Document:
        agree, total = (
            sum(numbers) for numbers in zip(*((a.agreeing, len(a.entries)) for _, a in self._all()), strict=True)
        )
        verdict = (
            f"{counted(self.unexplained, 'difference')} NOT among those recorded."
            if self.unexplained
            else "Every difference is a recorded one."
        )
        summary = [(name, a.title, a.agreeing, len(a.entries), len(a.unexplained)) for name, a in self._all()]
        blocks: list[Block] = [
            Paragraph(f"{agree:,} of {total:,} published figures agree with ours. {verdict}", "lead"),
            Pictures(lambda: [self._picture()]),
            Table.of("", ["model", "source", "agree", "of", "unexplained"], summary),
        ]
        for name, paper in self.papers.items():
            blocks += [Heading(name), Paragraph(paper.citation)]
            blocks += [block for agreement in paper.agreements for block in _blocks(agreement)]
        inputs = {"papers": list(self.papers), "solver": self.solver}
        return Document("The papers, reproduced", blocks + record(lambda: inputs))

    def _all(self) -> list[tuple[str, Agreement]]:
        return [(name, agreement) for name, paper in self.papers.items() for agreement in paper.agreements]

    def _picture(self) -> Figure:
        from optmodels.reports import plots

        shares = {f"{name}: {a.title}": 100 * a.agreeing / len(a.entries) for name, a in self._all()}
        return plots.bars("Agreement with the printed figures", "per cent that agree", "source", shares, longest=60)

    def _data(self) -> dict[str, Any]:
        def table(a: Agreement) -> dict[str, Any]:
            return {"title": a.title, "agree": a.agreeing, "total": len(a.entries), "differences": a.differences}

        papers = {n: {"citation": p.citation, "tables": list(map(table, p.agreements))} for n, p in self.papers.items()}
        return {"passed": self.succeeded, "unexplained": self.unexplained, "solver": self.solver, "papers": papers}

    def __repr__(self) -> str:
        return f"<Reproduction of {', '.join(self.papers)}: {counted(self.unexplained, 'unexplained difference')}>"


def reproduce(name: str | None = None, solver: str = "highs") -> Reproduction:
    """One model's paper, or all of them."""
    known = [model for model, entry in registry.MODELS.items() if entry.has_paper]
    if name is not None:
        require_choice("paper", name, known)
    papers = {}
    for model in known if name is None else [name]:
        log.info("Reproducing %s", model)
        module = import_module(f"optmodels.papers.{registry.module_name(model)}")
        papers[model] = Paper(module.CITATION, module.reproduce(solver))
    return Reproduction(papers, solver)


def _blocks(agreement: Agreement) -> list[Block]:
    rows = [(entry.item, entry.published, entry.ours, entry.agrees) for entry in agreement.entries]
    blocks: list[Block] = [
        Heading(f"{agreement.title}: {agreement.agreeing:,} of {len(agreement.entries):,} agree"),
        *([Paragraph(agreement.remark)] if agreement.remark else []),
        agreement.layout or Table.of("", ["item", "published", "ours", "agree"], rows, digits=7),
    ]
    for reason in dict.fromkeys(entry.reason for entry in agreement.differences):
        items = [
            f"{e.item} ({cell(e.published)} against our {cell(e.ours, 6)})"
            for e in agreement.differences
            if e.reason == reason
        ]
        more = f"; and {len(items) - _ITEMS_PER_REASON} more" if len(items) > _ITEMS_PER_REASON else ""
        listed = f"{reason or 'NOT A RECORDED DIFFERENCE.'} Differs at: {'; '.join(items[:_ITEMS_PER_REASON])}{more}."
        blocks.append(Paragraph(listed, "note" if reason else "bad"))
    return blocks
