"""Read TOML within limits, and write plain data as TOML with one line for each key."""

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from solvers.errors import InputError

_DEEPEST = 50  # far more than any key needs, and far less than Python can recurse
_TOO_DEEP = f"is nested more than {_DEEPEST} deep, which no key needs. Remove the extra brackets or dots."
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


def parse(text: str, name: str) -> dict[str, Any]:
    """Text that is not TOML raises ValueError. `name` says where it came from."""
    try:
        keys = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name} {_TOO_DEEP}") from None
    level: list[Any] = [keys]
    for _ in range(_DEEPEST + 1):
        inside = (item for part in level for item in (part.values() if isinstance(part, dict) else part))
        level = [item for item in inside if isinstance(item, dict | list)]
    if level:
        raise InputError(f"{name} {_TOO_DEEP}")
    return keys


def require_shallow_key(path: str) -> None:
    if path.count(".") > _DEEPEST:
        raise InputError(f"The key '{path.partition('.')[0]}' {_TOO_DEEP}")


def line(key: Any, data: Any) -> str:
    return f"{key if _BARE_KEY.fullmatch(str(key)) else value(str(key))} = {value(data)}"


def value(data: Any) -> str:
    if isinstance(data, Mapping):
        entries = ", ".join(line(key, item) for key, item in data.items() if item is not None)
        return f"{{ {entries} }}" if entries else "{}"
    if isinstance(data, list | tuple):
        return f"[{', '.join(map(value, data))}]"
    return repr(float(data)) if isinstance(data, float) else json.dumps(data, ensure_ascii=False, default=str)
