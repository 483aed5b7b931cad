"""Render a document as one HTML page that needs nothing else."""

import base64
import io
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import jinja2

from optmodels.reports.blocks import Block

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 150


def render(title: str, blocks: Sequence[Block], *, fragment: bool = False) -> str:
    """A `fragment` is for a notebook: it has no page around it, and leaves pictures to `plot()`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("optmodels.reports", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"png": _png, "kind": lambda block: type(block).__name__}
    return environment.get_template("report.html.jinja").render(title=title, blocks=blocks, fragment=fragment)


def _png(figure: "Figure") -> str:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the tables still show such a label
        figure.savefig(stream, format="png", dpi=_DPI, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
