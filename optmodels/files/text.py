"""From a path to its bytes, and from bytes to text."""

import codecs
from pathlib import Path

from optmodels.files import reading
from solvers.errors import InputError, suggest

MEGABYTE = 2**20
LARGEST_FILE = 256 * MEGABYTE

# UTF-32 comes first, since its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, largest: int = LARGEST_FILE) -> bytes:
    try:
        oversized = path.stat().st_size > largest
        with path.open("rb") as file:
            data = b"" if oversized else file.read(path.stat().st_size or largest + 1)
    except FileNotFoundError:
        neighbours = sorted(other.name for other in path.parent.glob(f"*{path.suffix}"))
        hint = suggest(path.name, neighbours) if neighbours else "Check the path."
        raise InputError(f"{path}: there is no such file. {hint}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path} cannot be read ({reason}). Give the path of a file that you may read.") from None
    if oversized or len(data) > largest:
        raise InputError(
            f"{path} is larger than the {largest // MEGABYTE} MB that we read. "
            "Build a model this large in Python, with om.MDP.from_pairs."
        )
    reading.opened(path)
    return data


def decode(data: bytes, name: str) -> str:
    """The text, with plain newlines. `name` is the file's, for messages."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and 4 * data[:200].count(0) > len(
        data[:200]
    ):  # UTF-16 with no mark: every other byte of Latin text is zero
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding) if encoding else _unmarked(data, name)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}, line {line}: this is not text that we can decode. Save it as UTF-8.") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name}, line {line}: there is a zero byte, so this is not plain text. Save it as UTF-8.")
    # Ctrl-Z is how old Windows programs end a file.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked(data: bytes, name: str) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if not data.decode("utf-8", errors="ignore").isascii():  # partly UTF-8, so neither reading is right
            raise
        text = data.decode("cp1252")
    reading.notice(f"{name} is not UTF-8, so it was read as Windows-1252. Check any accented labels.")
    return text
