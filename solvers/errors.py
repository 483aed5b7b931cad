"""The two ways in which a request can fail, and the wording they share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice

_MOST_LISTED = 12
# Comparing a word with more than this many others would delay the message.
_MOST_COMPARED = 10_000


class InputError(ValueError):
    """The input breaks a rule. The message gives the place, the rule and the remedy."""


class SolverError(RuntimeError):
    """A solver crashed, or refused a program that it should have taken."""


def suggest(word: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known word, or lists them when none is near."""
    names = [str(name) for name in islice(known, _MOST_COMPARED)]
    folded = {name.casefold(): name for name in names}
    if near := get_close_matches(str(word).casefold(), folded, n=1):
        return f"Did you mean '{folded[near[0]]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:_MOST_LISTED])}{', ...' if len(names) > _MOST_LISTED else '.'}"


def require_choice(what: str, word: object, known: Iterable[object]) -> None:
    """Refuse a `word` that is not among the `known` ones."""
    choices = list(known)
    if word not in choices:
        raise InputError(f"Unknown {what} '{word}'. {suggest(word, choices)}")


@contextmanager
def temporary_files_explained() -> Iterator[None]:
    """Turn a failure to write a solver's files into an error that says where they go."""
    try:
        yield
    except OSError as error:
        raise SolverError(
            f"The solver's temporary files cannot be written ({error.strerror or error}). Free some space, or set "
            "TMPDIR to another folder."
        ) from None
