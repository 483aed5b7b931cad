"""The look of every picture, and the kinds of chart that several models share."""

import io
import re
import textwrap
import threading
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from optmodels.reports.blocks import cell

# Okabe and Ito's palette, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442", "#000000")
DARK = (*PALETTE[:5], PALETTE[7])  # those whose thin lines show in grey too
GREY = "#999999"
MARKERS = "osD^vP*X"
_LONGEST_LABEL = 34
_DPI = 150
# Matplotlib's settings and the filters of warnings belong to the whole process.
_one_at_a_time = threading.Lock()


class Chart(Figure):
    """A figure that a notebook shows without pyplot being imported."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def text(label: Any, longest: int = _LONGEST_LABEL) -> str:
    """A user's label, short enough to fit, and never taken for mathematics or hidden from a legend."""
    shown = "".join(filter(str.isprintable, " ".join(cell(label).split())))
    shown = shown if len(shown) <= longest else shown[: longest - 1] + "…"
    return (" " if shown.startswith("_") else "") + shown.replace("$", r"\$")


def words(key: Any) -> str:
    """A key such as `limits.spending.at_most` or `failure_cost`, as an axis would name it."""
    return text(re.sub(r"_|\.(?!\d)", " ", str(key).removeprefix("limits.")), 60)


def colour(position: int) -> str:
    return PALETTE[position] if position < len(PALETTE) else GREY


def panels(
    title: str, rows: int = 1, columns: int = 1, height: float = 4.2, **shared: Any
) -> tuple[Figure, list[Axes]]:
    figure = Chart(figsize=(8, height), layout="constrained", label=title)
    figure.suptitle(textwrap.fill(title, 84), fontsize=12)
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.set_prop_cycle(color=PALETTE)
    return figure, axes


def chart(title: str, x_label: str, y_label: str, height: float = 4.2) -> tuple[Figure, Axes]:
    figure, [axes] = panels(title, height=height)
    axes.set(xlabel=x_label, ylabel=y_label)
    return figure, axes


def legend(figure: Figure, handles: Sequence[Any] | None = None, columns: int = 3) -> None:
    """Below the axes, where it can cover nothing."""
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=9, handlelength=3)


def action_legend(figure: Figure, actions: Sequence[Hashable], used: Iterable[int]) -> None:
    """Actions beyond the palette share grey."""
    codes = sorted(set(used))
    handles = [Patch(color=colour(code), label=text(actions[code])) for code in codes if code < len(PALETTE)]
    if codes[-1] >= len(PALETTE):
        handles.append(Patch(color=GREY, label="other actions"))
    legend(figure, handles)


def action_map(axes: Axes, x: ArrayLike, y: ArrayLike, codes: ArrayLike) -> None:
    """One cell for each (y, x), coloured by its action. A negative code leaves the cell blank."""
    shown = np.ma.masked_less(np.minimum(codes, len(PALETTE)), 0)
    colours = ListedColormap([*PALETTE, GREY])
    axes.pcolormesh(_edges(x), _edges(y), shown, cmap=colours, vmin=-0.5, vmax=len(PALETTE) + 0.5)
    if np.ptp(x) >= len(np.asarray(x)) - 1:
        whole_ticks(axes.xaxis)


def best_of(title: str, x_label: str, y_label: str, values: Mapping[int, float], best: int, words: str) -> Figure:
    """A curve over whole numbers, with its chosen point marked."""
    figure, axes = chart(title, x_label, y_label)
    axes.plot(list(values), list(values.values()), marker="o" if len(values) <= 60 else "", label=y_label)
    axes.plot(best, values[best], "*", markersize=16, color=PALETTE[3], label=words)
    whole_ticks(axes.xaxis)
    legend(figure)
    return figure


def bars(title: str, x_label: str, y_label: str, values: Mapping[Any, float], longest: int = _LONGEST_LABEL) -> Figure:
    figure, axes = chart(title, x_label, y_label, height=max(2.6, 1.4 + 0.3 * len(values)))
    drawn = axes.barh(range(len(values)), list(values.values()))
    axes.bar_label(drawn, [cell(value, 4) for value in values.values()], padding=3, fontsize=9)
    axes.set_yticks(range(len(values)), [text(label, longest) for label in values])
    axes.invert_yaxis()
    axes.margins(x=0.15)
    return figure


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def plain_log_ticks(axis: Any) -> None:
    """Ticks such as 1, 2, 5 and 10 on a logarithmic axis, in place of powers."""
    low, high = axis.get_view_interval()
    subs = (1,) if high > 1000 * low else (1, 2, 5)
    axis.set_major_locator(LogLocator(subs=subs) if high > 5 * low else MaxNLocator(6))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def image(figure: Figure, kind: str) -> bytes:
    """A PNG, or a PDF with the TrueType fonts that publishers ask for. The same figure gives the same bytes."""
    stream = io.BytesIO()
    metadata = {"Software": None} if kind == "png" else {"CreationDate": None}
    with _one_at_a_time, warnings.catch_warnings(), rc_context({"pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the tables still show such a label
        figure.savefig(stream, format=kind, dpi=_DPI, metadata=metadata)
    return stream.getvalue()


def _edges(centres: ArrayLike) -> np.ndarray:
    points = np.asarray(centres, dtype=float)
    halves = np.diff(points) / 2 if len(points) > 1 else np.array([0.5])
    return np.concatenate([points[:1] - halves[0], points[:-1] + halves, points[-1:] + halves[-1]])
