"""What every answer can do: print itself, show in a notebook, and be saved."""

from __future__ import annotations

import json
import platform
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from functools import cache
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from optmodels.files import output, stale
from optmodels.reports.blocks import Block, Code, Pictures
from optmodels.reports.document import Document

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_PACKAGES = ("optmodels", "pyomo", "highspy", "pulp", "pyscipopt", "numpy", "scipy")


class Reportable(ABC):
    _replaces_tables: ClassVar[bool] = False  # a simulation or a lesson is about a plan, whose tables still hold

    @abstractmethod
    def report(self) -> Document:
        """The answer in words and tables. It renders as text, Markdown, LaTeX or HTML."""

    @abstractmethod
    def _data(self) -> dict[str, Any]: ...

    @property
    def succeeded(self) -> bool:
        """Whether the command line would exit with status 0."""
        return True

    @property
    def _sources(self) -> Collection[Path]:
        return ()

    def _tables(self) -> Mapping[str, Callable[[], pd.DataFrame]]:
        """The CSV files that `save` writes, by name."""
        return {}

    def _more_files(self) -> Mapping[str, output.Writer]:
        return {}

    def to_dict(self) -> dict[str, Any]:
        """The JSON document, as plain data."""
        return {"format_version": output.FORMAT_VERSION, **output.plain(self._data()), "versions": versions()}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"

    def plot(self) -> list[Figure]:
        """The report's pictures, as Matplotlib figures."""
        return [figure for block in self.report().blocks if isinstance(block, Pictures) for figure in block.draw()]

    def save(self, folder: str | PathLike[str]) -> None:
        """Write result.json, report.html and any CSV tables. A new solve or study removes those of the last."""
        writers = {name: output.csv_writer(make) for name, make in self._tables().items()}
        writers |= self._more_files()
        writers["report.html"] = output.text_writer(self.report().html)
        writers["result.json"] = output.text_writer(self.to_json)
        outdated = stale.tables(Path(folder), writers, self._sources) if self._replaces_tables else []
        output.write_files(Path(folder), writers, self._sources, outdated)

    def __str__(self) -> str:
        return self.report().text()

    def _repr_html_(self) -> str:
        return self.report()._repr_html_()


@cache
def _installed() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        for distribution in metadata.distributions(name=package):
            found.setdefault(package, distribution.version)
    return found


def versions() -> dict[str, str]:
    return dict(_installed())


def record(inputs: Callable[[], Any] = dict, caption: str = "Inputs") -> list[Block]:
    """What a saved report was made from, and with which versions."""
    return [
        Code(caption, lambda: _compact(output.plain(inputs()))),
        Code("Versions", lambda: ", ".join(f"{name} {version}" for name, version in versions().items())),
    ]


def _compact(data: Mapping[str, Any]) -> str:
    return "\n".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in data.items())
