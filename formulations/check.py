"""The verdict of a second method on an answer."""

from __future__ import annotations

from dataclasses import dataclass

from formulations import tolerances


@dataclass(frozen=True)
class Check:
    """`error` is the largest relative disagreement. `passed` is None when nothing was checked."""

    method: str
    passed: bool | None
    error: float | None = None
    tolerance: float | None = None
    detail: str = ""

    @classmethod
    def of(cls, method: str, error: float, tolerance: float = tolerances.CHECK, cause: str = "") -> Check:
        """Pass or fail on `error`. `cause` is what to tell the user if it fails."""
        passed = bool(error <= tolerance)
        return cls(method, passed, float(error), tolerance, "" if passed else cause)

    @classmethod
    def agreement(
        cls, method: str, found: float, expected: float, tolerance: float = tolerances.CHECK
    ) -> Check:
        size = max(abs(found), abs(expected)) or 1.0
        cause = f"The answer is {found:.10g}, but {method} gives {expected:.10g}."
        return cls.of(method, abs(found - expected) / size, tolerance, cause)

    def __and__(self, other: Check) -> Check:
        """Both checks as one, with the figures of whichever came closer to failing."""
        if self.passed is None or other.passed is None:
            return other if self.passed is None else self
        worse = max(self, other, key=lambda c: (not c.passed, (c.error or 0.0) / (c.tolerance or 1.0)))
        detail = " ".join(filter(None, (self.detail, other.detail)))
        method = self.method if other.method in self.method else f"{self.method} and {other.method}"
        return Check(method, worse.passed, worse.error, worse.tolerance, detail)


SKIPPED = Check("none", None, detail="The check was switched off.")
