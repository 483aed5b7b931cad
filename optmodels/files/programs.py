"""Linear and mixed-integer programs in MPS and LP files, which may be compressed with gzip."""

import gzip
import hashlib
import io
import re
import tempfile
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

from optmodels.files import conventions, reading, text
from solvers.errors import InputError
from solvers.program import Program

_NAME = re.compile(r".*\.(mps|lp)(\.gz)?|.*\.gz", re.IGNORECASE)
_GZIP_MARK = b"\x1f\x8b"
_LAST_LINES = {"mps": "ENDATA", "lp": "End"}
_MOST_REMARKS = 3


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
        if not re.search(rf"^\s*{last}\b", content, re.IGNORECASE | re.MULTILINE):  # what is left would be solved
            raise InputError(f"{path.name} has no line '{last}', so it may be cut short. Copy it again, or add that.")
        if kind == "mps":
            plain, integers = conventions.without_huge_integer_bounds(conventions.with_plain_sense(content, path.name))
            program, columns, rows = _parsed(plain, kind, path.name)
            program = replace(program, integer=program.integer | [column in integers for column in columns])
            conventions.notice_default_bounds(content, path.name, program, columns)
        else:
            conventions.require_plain_rows(content, path.name)
            program, columns, rows = _parsed(content, kind, path.name)
            program = conventions.with_binaries(content, program, columns)
    digest = hashlib.sha256(content.encode()).hexdigest()
    return NamedProgram(program, columns, rows, path.resolve(), digest, tuple(found.notices))


def _parsed(content: str, kind: str, name: str) -> tuple[Program, list[str], list[str]]:
    """The program, and the names of its columns and rows. It is refused if HiGHS left any of the file out."""
    from solvers import highs

    with tempfile.TemporaryDirectory(prefix="optmodels-") as folder:
        plain = Path(folder, f"program.{kind}")
        plain.write_bytes(content.encode())
        file = highs.read(plain)
    remarks = [remark.rstrip(".") + "." for remark in file.remarks]
    if file.program is None:
        advice = " ".join([*remarks[:_MOST_REMARKS], "Check its format, or state the model in Pyomo."])
        raise InputError(f"{name} holds no linear or mixed-integer program that HiGHS can read. {advice}")
    if ignored := [remark for remark in remarks if "ignored" in remark]:
        raise InputError(f"{name} cannot be read whole. {ignored[0]} Correct that entry, or remove it.")
    for remark in remarks[:_MOST_REMARKS]:
        reading.notice(f"{name}: {remark}")
    program = file.program
    return program, _names(file.columns, program.columns, "column"), _names(file.rows, program.rows, "row")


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


def _names(given: list[str], count: int, what: str) -> list[str]:
    """Numbers stand in for names that are missing or repeated."""
    return given if len(set(given)) == count else [f"{what} {position + 1}" for position in range(count)]
