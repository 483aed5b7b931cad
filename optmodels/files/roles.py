"""The key `columns`, which says what a table's columns hold: `{ role = heading }`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from optmodels.files import toml
from optmodels.files.labels import key, label
from solvers.errors import InputError

UNUSED = "unused"
_LEFT_OUT = "unused:"  # no heading's key has a colon
_MOST_LISTED = 12


@dataclass(frozen=True)
class Roles:
    """The heading that is `named` for each role, and the headings of the `unused` columns."""

    named: Mapping[str, str] = field(default_factory=dict)
    unused: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: Any, known: Collection[str]) -> Roles:
        if given is None:
            return cls()
        if not isinstance(given, Mapping):
            example = hint(**{next(iter(known)): "HEADING"})
            raise InputError(f"columns must give a heading for each role, like {example}.")
        named = {}
        unused: tuple[str, ...] = ()
        for role, heading in given.items():
            if role == UNUSED:
                several = heading if isinstance(heading, list | tuple) else [heading]
                unused = tuple(_heading(role, one) for one in several)
            elif role not in known:
                raise InputError(
                    f"columns has no role '{role}'. Write each role first, then its heading. The roles are "
                    f"{', '.join(known)} and {UNUSED}."
                )
            elif heading is not None:
                named[role] = _heading(role, heading)
        return cls(named, unused)

    def __bool__(self) -> bool:
        return bool(self.named or self.unused)

    @property
    def given(self) -> dict[str, Any]:
        return {**self.named, **({UNUSED: list(self.unused)} if self.unused else {})}

    def found_in(self, header: Sequence[Any]) -> int:
        """How many of the headings a row has."""
        return sum(bool(_places(heading, header)) for _, heading in self._entries)

    def likeness(self, row: Sequence[Any]) -> tuple[int, int]:
        """How much a row looks like the header: by those headings, and then by its number of cells."""
        return self.found_in(row), sum(bool(label(cell)) for cell in row)

    def are_in(self, header: Sequence[Any]) -> bool:
        return self.found_in(header) == len(self._entries)

    def require_in(self, place: str, header: Sequence[Any]) -> None:
        """Refuse a heading that the header lacks or has twice, and a column with two roles."""
        taken: dict[int, str] = {}
        for role, heading in self._entries:
            places = _places(heading, header)
            if not places:
                raise InputError(
                    f"{place}: columns.{role} is '{heading}', but no column is so headed. {listed(header)}"
                )
            if len(places) > 1 and role != UNUSED:
                same = [header[at] for at in places]
                raise InputError(f"{place}: columns.{role} is '{heading}', which fits several columns. {listed(same)}")
            for at in places:
                if taken.setdefault(at, role) != role:
                    raise InputError(f"{place}: columns gives '{heading}' as both {taken[at]} and {role}. Keep one.")

    def names(self, header: Sequence[Any], own: Sequence[str]) -> list[str]:
        """Each column's name: its role if it has one, or else its `own`. A role that is taken becomes `other_role`."""
        names = [f"other_{name}" if name in self.named else name for name in own]
        for role, heading in self._entries:
            for at in _places(heading, header):
                names[at] = f"{_LEFT_OUT}{at}" if role == UNUSED else role
        return names

    @property
    def _entries(self) -> list[tuple[str, str]]:
        return [*self.named.items(), *((UNUSED, heading) for heading in self.unused)]


def is_unused(name: str) -> bool:
    return name.startswith(_LEFT_OUT)


def hint(**headings: str) -> str:
    """The key as it would be typed, for a message."""
    return toml.line("columns", headings)


def listed(header: Iterable[Any]) -> str:
    """A sentence that lists the headings, and favours none."""
    headings = [f"'{text}'" for text in map(label, header) if text]
    more = ", ..." if len(headings) > _MOST_LISTED else "."
    return f"Its headings are {', '.join(headings[:_MOST_LISTED])}{more}" if headings else ""


def _heading(role: str, given: Any) -> str:
    if isinstance(given, bool) or not isinstance(given, str | Real) or not label(given):
        raise InputError(f"columns.{role} is {given!r}; give the heading of a column.")
    return label(given)


def _places(heading: str, header: Sequence[Any]) -> list[int]:
    """The columns with exactly this heading; failing that, in any case and spacing, or with a unit after it."""
    typed = [label(cell) for cell in header]
    exact = [at for at, text in enumerate(typed) if text == heading]
    wanted = _with_unit(heading)
    return exact or [at for at, text in enumerate(typed) if wanted and wanted in (key(text), _with_unit(text))]


def _with_unit(heading: str) -> str:
    return key(heading.replace("(", " ").replace("[", " "))
