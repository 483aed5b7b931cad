"""Render a document as one HTML page that needs nothing else."""

import base64
from collections.abc import Sequence
from typing import TYPE_CHECKING

import jinja2

from optmodels.reports import formulas
from optmodels.reports.blocks import Block

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def render(title: str, blocks: Sequence[Block], *, fragment: bool = False) -> str:
    """A `fragment` is for a notebook: it has no page around it, and leaves pictures to `plot()`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("optmodels.reports", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"png": _png, "mathml": formulas.as_mathml, "kind": lambda block: type(block).__name__}
    return environment.get_template("report.html.jinja").render(title=title, blocks=blocks, fragment=fragment)


def _png(figure: "Figure") -> str:
    from optmodels.reports import plots

    return "data:image/png;base64," + base64.b64encode(plots.image(figure, "png")).decode()
