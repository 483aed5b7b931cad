"""Linear and mixed-integer programs in MPS and LP files, which may be compressed with gzip."""

import gzip
import hashlib
import io
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

from optmodels.files import lp, mps, reading, text
from solvers.errors import InputError
from solvers.io.mps import SIGNATURE
from solvers.program import Program

_NAME = re.compile(r".*\.(mps|lp)(\.gz)?|.*\.gz", re.IGNORECASE)
_GZIP_MARK = b"\x1f\x8b"
_LAST_LINES = {"mps": "ENDATA", "lp": "End"}


@dataclass(frozen=True, eq=False)
class NamedProgram:
    """`digest` is of the file's text, so it does not depend on compression or line ends."""

    program: Program
    columns: list[str]
    rows: list[str]
    path: Path
    digest: str
    notices: tuple[str, ...]


def is_program(path: Path) -> bool:
    return bool(_NAME.fullmatch(path.name))


def read(path: Path) -> NamedProgram:
    kind = _format(path)
    with reading.reading(path.parent) as found:
        content = text.decode(_unpacked(path), path.name)
        last = _LAST_LINES[kind]
        if not re.search(rf"^[ \t]*{last}\b", content, re.IGNORECASE | re.MULTILINE):  # what is left would be solved
            raise InputError(f"{path.name} has no line '{last}', so it may be cut short. Copy it again, or add that.")
        is_ours = content.partition("\n")[0].endswith(SIGNATURE)
        draft = (mps if kind == "mps" else lp).read(content, path.name, is_ours=is_ours)
        program = draft.program()
    rows = draft.rows if len(set(draft.rows)) == program.rows else [f"row {row + 1}" for row in range(program.rows)]
    digest = hashlib.sha256(content.encode()).hexdigest()
    return NamedProgram(program, list(draft.columns), rows, path.resolve(), digest, tuple(found.notices))


def _format(path: Path) -> str:
    kind = Path(path.name.lower().removesuffix(".gz")).suffix.lstrip(".")
    if kind not in _LAST_LINES:
        raise InputError(f"Cannot tell what {path.name} holds. End its name with .mps.gz or .lp.gz, or unpack it.")
    return kind


def _unpacked(path: Path) -> bytes:
    data = text.read_bytes(path)
    if not data.startswith(_GZIP_MARK):
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(text.LARGEST_FILE + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path.name} cannot be unpacked ({error}). Copy it again.") from None
    if len(data) > text.LARGEST_FILE:
        raise InputError(f"{path.name} unpacks to more than the {text.LARGEST_FILE // text.MEGABYTE} MB that we read.")
    return data
