"""Write files whole or not at all, and never over an input."""

import json
import math
import os
import re
import secrets
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from solvers.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
Writer = Callable[[TextIO], object]

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def require_writable(folder: Path, names: Iterable[str], inputs: Collection[Path] = ()) -> None:
    """Find out now, and not after a long solve, that `names` cannot be written in `folder`."""
    with _explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        for path in (folder / name for name in names if (folder / name).exists()):
            if any(source.exists() and path.samefile(source) for source in inputs):
                raise InputError(f"{path} is an input, and would be overwritten. Write somewhere else.")
            if not path.is_file() or not os.access(path, os.W_OK):
                raise InputError(f"{path} exists and cannot be replaced. Move it, or write somewhere else.")


def write_files(
    folder: Path, writers: Mapping[str, Writer], inputs: Collection[Path] = (), outdated: Collection[Path] = ()
) -> None:
    """Write every file under a temporary name; and only then move them all into place, and remove the `outdated`."""
    require_writable(folder, writers, inputs)
    drafts = {name: folder / f".{secrets.token_hex(8)}.part" for name in writers}
    try:
        with _explained(folder):
            for name, write in writers.items():
                with drafts[name].open("x", encoding="utf-8", errors="backslashreplace", newline="") as file:
                    write(file)
                    file.flush()
                    os.fsync(file.fileno())
            for name, draft in drafts.items():
                draft.replace(folder / name)
            for path in outdated:
                path.unlink(missing_ok=True)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def text_writer(make: Callable[[], str]) -> Writer:
    return lambda file: file.write(make())


def bytes_writer(make: Callable[[], bytes]) -> Writer:
    return lambda file: file.buffer.write(make())


def csv_writer(make: Callable[[], "pd.DataFrame"]) -> Writer:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers stay numbers."""

    def write(file: TextIO) -> None:
        frame = make().rename(columns=_inert)
        for position, dtype in enumerate(frame.dtypes):
            if dtype.kind not in "biuf":
                frame.isetitem(position, frame.iloc[:, position].map(_inert))
        frame.to_csv(file, index=False, lineterminator="\n")

    return write


def to_json(data: Any) -> str:
    return json.dumps(plain(data), indent=2, allow_nan=False) + "\n"


def plain(data: Any) -> Any:
    """Data in JSON's own types. A number that is not finite becomes null."""
    if isinstance(data, float):
        return float(data) if math.isfinite(data) else None
    if data is None or type(data) in (int, bool, str):
        return data
    if isinstance(data, Mapping):
        return {str(key): plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [plain(item) for item in data]
    if is_dataclass(data) and not isinstance(data, type):
        return plain(asdict(data))
    return plain(data.tolist()) if hasattr(data, "tolist") else str(data)


def _inert(cell: Any) -> Any:
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"Cannot write in {folder} ({reason}). Choose another folder.") from None
