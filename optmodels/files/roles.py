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
    """The heading that is `named` for each role, and the headings of the `unused` columns.

    A table need not have the headings that were found `elsewhere`, in another table of the same problem.
    """

    named: Mapping[str, str] = field(default_factory=dict)
    unused: tuple[str, ...] = ()
    elsewhere: Collection[str] = ()

    @classmethod
    def of(cls, given: Any, known: Collection[str], added_up: Collection[str] = ()) -> Roles:
        """A role that is `added_up` may have a list of headings. They become `role[0]`, `role[1]` and so on."""
        if given is None:
            return cls()
        if not isinstance(given, Mapping):
            example = hint(**{next(iter(known)): "HEADING"})
            raise InputError(f"columns must give a heading for each role, like {example}.")
        named: dict[str, str] = {}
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
            elif role in added_up and isinstance(heading, list | tuple) and heading:
                named |= {f"{role}[{at}]": _heading(role, one) for at, one in enumerate(heading)}
            elif heading is not None:
                named[role] = _heading(role, heading)
        return cls(named, unused)

    def __bool__(self) -> bool:
        return bool(self.named or self.unused)

    @property
    def given(self) -> dict[str, Any]:
        return {**self.named, **({UNUSED: list(self.unused)} if self.unused else {})}

    @property
    def headings(self) -> list[str]:
        return [heading for _, heading in self._entries]

    def parts(self, role: str) -> list[str]:
        """The names of the columns that were given this role."""
        return [name for name in self.named if name.partition("[")[0] == role]

    def within(self, header: Sequence[Any]) -> Roles:
        """With only the headings that a row has."""
        named = {role: heading for role, heading in self.named.items() if _places(heading, header)}
        return Roles(named, tuple(heading for heading in self.unused if _places(heading, header)))

    def found_in(self, header: Sequence[Any]) -> int:
        """How many of the headings a row has."""
        return sum(bool(_places(heading, header)) for _, heading in self._entries)

    def likeness(self, row: Sequence[Any]) -> tuple[int, int]:
        """How much a row looks like the header: by those headings, and then by its number of cells."""
        return self.found_in(row), sum(bool(label(cell)) for cell in row)

    def are_in(self, header: Sequence[Any]) -> bool:
        return all(_places(heading, header) for _, heading in self._entries_for(header))

    def require_in(self, place: str, header: Sequence[Any]) -> None:
        """Refuse a heading that the header lacks or has twice, and a column with two roles."""
        taken: dict[int, str] = {}
        for role, heading in self._entries_for(header):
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
        entries = self._entries_for(header)
        taken = {role for role, _ in entries} - {UNUSED}
        names = [f"other_{name}" if name in taken else name for name in own]
        for role, heading in entries:
            for at in _places(heading, header):
                names[at] = f"{_LEFT_OUT}{at}" if role == UNUSED else role
        return names

    def _entries_for(self, header: Sequence[Any]) -> list[tuple[str, str]]:
        return [(role, own) for role, own in self._entries if own not in self.elsewhere or _places(own, header)]

    @property
    def _entries(self) -> list[tuple[str, str]]:
        return [*self.named.items(), *((UNUSED, heading) for heading in self.unused)]


def is_unused(name: str) -> bool:
    return name.startswith(_LEFT_OUT)


def hint(**headings: str | list[str]) -> str:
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
