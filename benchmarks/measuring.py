"""Time a function or a command in a fresh process, and set a figure against its target."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any, NamedTuple

try:
    from solvers.adapters.workers import peak_memory
except ImportError:  # in the last release
    from solvers.workers import peak_memory

GIGABYTE = 2**30
RELEASE = "74ad9d5"


class Row(NamedTuple):
    """`figure` must be at most `target`, or at least it if `at_least`."""

    what: str
    measured: str
    figure: float
    target: float | None = None
    at_least: bool = False

    @property
    def verdict(self) -> str:
        if self.target is None:
            return ""
        met = self.figure >= self.target if self.at_least else self.figure <= self.target
        return f"{'at least' if self.at_least else 'at most'} {self.target:g}: {'met' if met else 'MISSED'}"


class Measured(NamedTuple):
    value: Any
    seconds: float
    gigabytes: float


def isolated(function: Callable[..., Any], *args: Any, first_on_path: str = "") -> Measured:
    """In a new interpreter with every core, so that no run inherits another's memory or caches."""
    call = (
        f"import sys; sys.path.insert(0, {first_on_path!r}); "
        f"import {function.__module__} as m, benchmarks.measuring as b; b.serve(m.{function.__name__}, *{args!r})"
    )
    output = subprocess.run([sys.executable, "-c", call], stdout=subprocess.PIPE, check=True).stdout
    return Measured(*json.loads(output.splitlines()[-1]))


def in_release(function: Callable[..., Any], *args: Any) -> Measured:
    """The same, on the packages of the last release, which it takes from git."""
    with tempfile.TemporaryDirectory() as folder:
        packages = ["optmodels", "formulations", "solvers"]
        archive = subprocess.run(["git", "archive", RELEASE, *packages], stdout=subprocess.PIPE, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        return isolated(function, *args, first_on_path=folder)


def serve(function: Callable[..., Any], *args: Any) -> None:
    value, seconds = timed(function, *args)
    print(json.dumps([value, seconds, peak_memory() / GIGABYTE]))


def timed(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(*args), time.perf_counter() - began


def command(*arguments: str) -> Measured:
    """The whole of `optmodels ... --json`, from starting Python to its exit."""
    began = time.perf_counter()
    words = [sys.executable, "-m", "optmodels", *arguments, "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"optmodels {' '.join(arguments)} did not reach a checked optimum.")
    return Measured(json.loads(output), time.perf_counter() - began, usage.ru_maxrss * 1024 / GIGABYTE)
