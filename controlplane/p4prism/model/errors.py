"""The failures that p4prism explains to its user, each with its exit status."""

from collections.abc import Iterable
from difflib import get_close_matches

_LONGEST_COMPARED = 100  # characters of an unknown name
_MOST_LISTED = 12  # known names in a remedy


class P4PrismError(Exception):
    """Base of every error that p4prism raises on purpose."""

    exit_status = 2


class InputError(P4PrismError):
    """A file or an argument is wrong."""

    def __init__(self, problem: str, file: str | None = None, line: int | None = None) -> None:
        place = f"{file}:{line}: " if file and line else f"{file}: " if file else ""
        super().__init__(place + problem)
        self.problem = problem
        self.file = file
        self.line = line


class DoesNotFitError(P4PrismError):
    """The policy exceeds the tables, or a path exceeds the header."""

    exit_status = 1

    def __init__(self, message: str, **details: object) -> None:
        super().__init__(message)
        self.details = details


class NotProvedError(P4PrismError):
    """A plan is wrong, or the proof could not be finished."""

    exit_status = 1


class SwitchError(P4PrismError):
    """A switch could not be started, reached or written."""

    exit_status = 3


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, or else a few of them."""
    names = list(known)
    if near := get_close_matches(word[:_LONGEST_COMPARED], names, n=1):
        return f"did you mean {near[0]!r}?"
    if not names:
        return "none is defined"
    if len(names) > _MOST_LISTED:
        names = [*names[:_MOST_LISTED], "..."]
    return "use one of " + ", ".join(names)
