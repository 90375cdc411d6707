"""Results go to standard output; progress, warnings and errors to standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from typing import Annotated

import typer

from p4prism.model.errors import DoesNotFitError, P4PrismError

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def printable(text: str) -> str:
    """Users' names and remarks must not be able to drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(text: str = "") -> None:
    print(printable(text))


def warn(text: str, kind: str = "note") -> None:
    print(printable(f"{kind}: {text}"), file=sys.stderr)


def beside(output: str | None) -> AbstractContextManager[object]:
    """While a command's file is standard output (`-o -`), what it says goes to standard error."""
    return redirect_stdout(sys.stderr if output == "-" else sys.stdout)


def say_json(value: object) -> None:
    print(json.dumps(value))


def say_table(heading: Sequence[str], rows: Iterable[Sequence[object]], words: int = 1) -> None:
    """The first `words` columns are text and align left; the rest align right."""
    cells = [[f"{c:,}" if isinstance(c, int) else str(c) for c in row] for row in [heading, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.ljust(width) if column < words else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        say("  " + "  ".join(padded).rstrip())


@contextmanager
def explained(as_json: bool, **on_failure: object) -> Iterator[None]:
    """Turn one of our errors into its message and exit status."""
    try:
        yield
    except P4PrismError as error:
        warn(str(error), "error")
        if as_json and error.exit_status == 1:  # "no" is a result too
            details = error.details if isinstance(error, DoesNotFitError) else {}
            say_json({**on_failure, "error": str(error), **details})
        raise typer.Exit(error.exit_status) from None


@contextmanager
def progress() -> Iterator[Callable[[str], object]]:
    """A spinner with the current stage, on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda stage: None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("reading") as status:
        yield lambda stage: status.update(Text(stage))
