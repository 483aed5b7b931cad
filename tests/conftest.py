import json
import shlex
from pathlib import Path
from typing import NamedTuple

import openpyxl
import pytest
from hypothesis import settings
from typer.testing import CliRunner

from optmodels.cli import app

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command line in an empty folder. An exception, which a user would see as a traceback, fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        ran = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        return Ran(ran.exit_code, ran.stdout, ran.stderr)

    return run


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parent.parent


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes; or a workbook, from a list of rows or a dict of such sheets."""

    def write(content, name="table.csv", hidden=()):
        path = tmp_path / name
        if isinstance(content, str | bytes):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
            return path
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in (content if isinstance(content, dict) else {"Sheet": content}).items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title in hidden else "visible"
            for row in rows:
                sheet.append(row)
        book.save(path)
        return path

    return write
