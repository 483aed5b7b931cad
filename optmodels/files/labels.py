"""A cell as text: a label as it was typed, and a heading whatever its spelling."""

import re
import unicodedata

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))


def key(header: object) -> str:
    """A header whatever its case, spacing or unit: `Next state` and `cost ($)` are next_state and cost."""
    text = unicodedata.normalize("NFKC", str(header)).casefold()
    return re.sub(r"[\W_]+", "_", re.sub(r"(?<=\S)\s*[(\[].*[)\]]\s*$", "", text)).strip("_")


def word(cell: object) -> str:
    """In lower case, and with 1.0 as 1."""
    return re.sub(r"[.,]0+$", "", label(cell).casefold())


def label(cell: object) -> str:
    """A file's cell as the text that was typed."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = str(cell)
    return text.strip() if text.isascii() else unicodedata.normalize("NFC", text).translate(_INVISIBLE).strip()
