"""The verdict of a second method on an answer."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import ParamSpec

from formulations import tolerances

_P = ParamSpec("_P")


@dataclass(frozen=True)
class Check:
    """`error` is the largest relative disagreement. `passed` is None when nothing was checked."""

    method: str
    passed: bool | None
    error: float | None = None
    tolerance: float | None = None
    detail: str = ""
    seconds: float = field(default=0.0, compare=False)

    @classmethod
    def of(cls, method: str, error: float, tolerance: float = tolerances.CHECK, cause: str = "") -> Check:
        """Pass or fail on `error`. `cause` is what to tell the user if it fails."""
        passed = bool(error <= tolerance)
        return cls(method, passed, float(error), tolerance, "" if passed else cause)

    @classmethod
    def agreement(cls, method: str, found: float, expected: float, tolerance: float = tolerances.CHECK) -> Check:
        size = max(abs(found), abs(expected)) or 1.0
        cause = f"The answer is {found:.10g}, but {method} gives {expected:.10g}."
        return cls.of(method, abs(found - expected) / size, tolerance, cause)

    def __and__(self, other: Check) -> Check:
        """Both checks as one, with the figures of whichever came closer to failing."""
        if self.passed is None or other.passed is None:
            return other if self.passed is None else self
        worse = max(self, other, key=lambda c: (not c.passed, (c.error or 0.0) / (c.tolerance or 1.0)))
        detail = " ".join(filter(None, (self.detail, other.detail)))
        method = ", ".join(dict.fromkeys(f"{self.method}, {other.method}".split(", ")))
        return Check(method, worse.passed, worse.error, worse.tolerance, detail, self.seconds + other.seconds)


SKIPPED = Check("none", None, detail="The check was switched off.")


def timed(checker: Callable[_P, Check]) -> Callable[_P, Check]:
    """Record how long a check takes, so that a study can keep it apart from the solve."""

    @wraps(checker)
    def run(*args: _P.args, **kwargs: _P.kwargs) -> Check:
        began = time.perf_counter()
        check = checker(*args, **kwargs)
        return replace(check, seconds=time.perf_counter() - began)

    return run
