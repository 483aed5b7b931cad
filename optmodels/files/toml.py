"""Plain data as TOML, with one line for each key. The standard library only reads it."""

import json
import re
from collections.abc import Mapping
from typing import Any

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


def line(key: Any, data: Any) -> str:
    return f"{key if _BARE_KEY.fullmatch(str(key)) else value(str(key))} = {value(data)}"


def value(data: Any) -> str:
    if isinstance(data, Mapping):
        entries = ", ".join(line(key, item) for key, item in data.items() if item is not None)
        return f"{{ {entries} }}" if entries else "{}"
    if isinstance(data, list | tuple):
        return f"[{', '.join(map(value, data))}]"
    return repr(float(data)) if isinstance(data, float) else json.dumps(data, ensure_ascii=False, default=str)
