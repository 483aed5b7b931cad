"""Find the tables that an earlier answer left in a folder, which would pass for those of the next."""

import json
from collections.abc import Collection
from pathlib import Path

# For each table: the key that its answer's result.json has, and a part of its header.
_TABLES = {
    "policy.csv": ("totals", b"action,probability"),
    "by_epoch.csv": ("by_epoch", b"epoch,"),
    "work.csv": ("work_uses", b",action,count,"),
    "forecast.csv": ("forecast", b"epoch,"),
    "frontier.csv": ("corners", b",objective,price"),
    "policies.csv": ("corners", b"action,probability"),
    "sweep.csv": ("vary", b",status,objective,"),
    "runs.csv": ("problems", b"problem,"),
    "summary.csv": ("problems", b",solved"),
}


def tables(folder: Path, kept: Collection[str], inputs: Collection[Path]) -> list[Path]:
    """Those that were saved with the folder's result.json and not changed since, but for the `kept` and `inputs`."""
    record = folder / "result.json"
    paths = [folder / name for name in _TABLES if name not in kept and (folder / name).is_file()]
    try:
        earlier = json.loads(record.read_bytes()) if paths else {}
        if not isinstance(earlier, dict) or "format_version" not in earlier:
            return []
        return [
            path
            for path in paths
            if earlier.get(_TABLES[path.name][0])
            and path.stat().st_mtime_ns <= record.stat().st_mtime_ns
            and _TABLES[path.name][1] in _header(path)
            and not any(source.exists() and path.samefile(source) for source in inputs)
        ]
    except (OSError, ValueError, RecursionError):  # what cannot be shown to be ours stays
        return []


def _header(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.readline()
