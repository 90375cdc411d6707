"""Text that fits a terminal of 80 columns."""

import textwrap
from collections.abc import Sequence

from p4prism.cli.output import printable, say

COLUMNS = 80
_GAP = "  "


def say_wrapped(text: str, lead: str = "", indent: int | None = None) -> None:
    """Print text after `lead`. Further lines are indented, by default as far as the first."""
    lines = textwrap.wrap(
        printable(text),
        COLUMNS,
        initial_indent=lead,
        subsequent_indent=" " * (len(lead) if indent is None else indent),
        break_on_hyphens=False,
    )
    say("\n".join(lines))


def say_quoting(remark: str, quoted: str, indent: int = 0) -> None:
    """Print a remark on a line of the user's file, and that line: below it, if both do not fit."""
    margin = " " * indent
    together = printable(f"{margin}{remark}: {quoted}")
    if len(together) <= COLUMNS:
        say(together)
        return
    say_wrapped(f"{remark}:", margin, indent + len(_GAP))
    say_wrapped(quoted, margin + _GAP, indent + 2 * len(_GAP))


def shortened(name: str, width: int) -> str:
    """A name in at most so many columns. Similar names differ at their ends, so the middle goes."""
    name = printable(name)
    if len(name) <= width:
        return name
    kept = (width - len("...")) // 2
    return f"{name[:kept]}...{name[-kept:]}"


def titled_columns(title: str, rows: Sequence[Sequence[str]]) -> list[str]:
    """Lines of equal length: a title over right-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [" ".join(map(str.rjust, row, widths)) for row in rows]
    width = max(len(title) + 2, len(lines[0]))
    return [f" {title} ".center(width, "-"), *(line.rjust(width) for line in lines)]


def say_side_by_side(names: Sequence[str], blocks: Sequence[Sequence[str]]) -> None:
    """Print blocks of lines beside a column of names. What does not fit goes in a second table."""
    width = max(map(len, names))
    margin = [_GAP + name.ljust(width) for name in names]
    lines = margin
    for block in blocks:
        if lines is not margin and len(lines[0] + _GAP + block[0]) > COLUMNS:
            say("\n".join(line.rstrip() for line in lines) + "\n")
            lines = margin
        lines = [line + _GAP + part for line, part in zip(lines, block, strict=True)]
    say("\n".join(line.rstrip() for line in lines))


def line_ranges(numbers: Sequence[int]) -> str:
    """Rising line numbers in brief, such as `lines 3-5, 9`."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][-1] == number - 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    listing = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"{'lines' if len(numbers) > 1 else 'line'} {listing}" if numbers else ""
