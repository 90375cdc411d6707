"""Results go to standard output; progress, warnings and errors to standard error."""

import json
import logging
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from typing import Annotated

import typer

from p4prism.cli.progress import progress as progress
from p4prism.model.errors import DoesNotFitError, P4PrismError

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def printable(text: str) -> str:
    """The text with control characters escaped, so that users' text cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(text: str = "") -> None:
    """Print a line of the result."""
    print(printable(text))


def warn(text: str, kind: str = "note") -> None:
    """Print a note or an error."""
    print(printable(f"{kind}: {text}"), file=sys.stderr)


def beside(output: str | None) -> AbstractContextManager[object]:
    """While a command's file is standard output (`-o -`), what it says goes to standard error."""
    return redirect_stdout(sys.stderr if output == "-" else sys.stdout)


def say_json(value: object) -> None:
    """Print the result as one line of JSON."""
    print(json.dumps(value))


def say_table(heading: Sequence[str], rows: Iterable[Sequence[object]], words: int = 1) -> None:
    """Print a table. The first `words` columns are text and align left; the rest align right."""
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


class _LogFormat(logging.Formatter):
    """A line of the log: seconds since the start, the module, and the message."""

    def format(self, record: logging.LogRecord) -> str:
        """The line, safe to print."""
        module = record.name.removeprefix("p4prism.")
        return printable(f"{record.relativeCreated / 1000:7.2f} {module}: {super().format(record)}")


def show_log() -> None:
    """Send the whole of the package's log to standard error."""
    log = logging.getLogger("p4prism")
    if not any(isinstance(handler.formatter, _LogFormat) for handler in log.handlers):
        handler = logging.StreamHandler()
        handler.setFormatter(_LogFormat())
        log.addHandler(handler)
    log.setLevel(logging.DEBUG)


def plural(count: int, one: str, several: str | None = None) -> str:
    """A count with its noun, such as `1 rule` or `1,200 entries`."""
    return f"{count:,} {one if count == 1 else several or one + 's'}"
