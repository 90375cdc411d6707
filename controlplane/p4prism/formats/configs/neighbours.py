"""Reads lists of links: CDP and LLDP output, NetBox's cables, and plain text."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from p4prism.formats.syntax.text import numbered_lines
from p4prism.model.errors import InputError

Lines = list[tuple[int, str]]


class Neighbour(NamedTuple):
    """One end's view of a link, with names as the file has them."""

    line: int
    device: str | None  # None where `show` output has no prompt
    port: str
    other_device: str
    other_port: str
    may_route: bool = True  # false if it is known to be a switch, a phone or the like
    is_discovered: bool = True  # by CDP or LLDP, whose far port may be a number or a description
    is_connected: bool = True


def _pattern(source: str) -> re.Pattern[str]:
    return re.compile(source, re.IGNORECASE | re.ASCII)


_PORT = r"[a-z][a-z-]* ?\d[\w/.:]*"
_PROMPT = _pattern(r"(?:\S+[@:])?([\w.-]+)(?:\([\w-]+\))?[#>] ?(.*)")
_PAGER = _pattern(r"\x1b\[[\d;]*[a-z]| ?--More-- ?|---\(more.*?\)---|\x08+ *\x08*")
# Each table's heading, and its rows.
_TABLES = {
    _pattern(r"device[ -]id +local intrfce .*"): _pattern(
        rf"(?P<device>\S+?) *(?P<port>(?<=\s){_PORT}|(?-i:[A-Z][a-z]{{2}}) \d[\d/.]*) +\d+"
        rf"(?P<capabilities>(?: +[a-z](?= ))*) +(?:.*? )??(?P<other>{_PORT}|\S+)"
    ),
    _pattern(r"device id +local intf .*"): _pattern(
        rf"(?P<device>.+?(?= )|\S{{20}}) *(?P<port>{_PORT}) +\d+ +"
        r"(?:(?P<capabilities>(?-i:[A-Z](?:,? ?[A-Z])*)|N/A) +)?(?P<other>\S.*)"
    ),
    _pattern(r"port +neighbor device id .*"): _pattern(
        r"(?P<port>\S+) +(?P<device>\S.*?) +(?P<other>\S+) +\d+"
    ),
    _pattern(r"local interface +parent interface .*"): _pattern(
        r"(?P<port>\S+) +\S+ +\S+ +(?P<other>\S.*?)(?: +(?P<device>\S+))?"
    ),
    _pattern(r"local interface +chassis id .*"): _pattern(
        r"(?P<port>\S+) +\S+ +(?P<other>\S.*?)(?: +(?P<device>\S+))?"
    ),
}
_AROUND_TABLE = _pattern(r"[- ]*|total .*|\{.*\}|capability codes.*|[!#].*")
# The lines of `detail` output that matter, by what they give.
_DETAILS = {
    "device": _pattern(r"(?:device id|(?:- )?system name) ?: *\"?([^\"]+)\"?"),
    "port": _pattern(
        r"(?:interface:|local (?:intf|interface|port id) *:|interface(?= \S+ detected [1-9]))"
        r" *([^\s,]+).*"
    ),
    "other": _pattern(r"(?:.*port id \(outgoing port\)|port id) *: *\"?([^\"]+)\"?"),
    "capabilities": _pattern(r"(?:platform:.*|enabled )capabilities *: *(.*)"),
}
_STARTS_DETAIL = _pattern(r"-{10,}|device id ?:.*|chassis id:.*|interface \S+ detected .*")
_STARTS_EOS_NEIGHBOUR = _pattern(r"neighbor .*, age \d+ seconds?")
_IS_DETAIL = _pattern(r"(?m)^\s*(device id ?:|chassis id *:|interface \S+ detected \d+ lldp)")
_ASKS_FOR_NEIGHBOURS = _pattern(r"(?m)[#>] ?sh\w* (cdp|lldp) n|^total (cdp )?entries displayed")
_NETBOX_COLUMNS = (
    ("device a", "side a device", "side a", "termination a parent"),
    ("termination a", "side a name"),
    ("device b", "side b device", "side b", "termination b parent"),
    ("termination b", "side b name"),
)


def looks_like_neighbours(text: str) -> bool:
    """Whether a text is CDP or LLDP output, or NetBox's cables."""
    lines = _lines(text)
    return _is_discovery(lines) or _netbox_heading(lines) is not None


def read_neighbours(text: str, file: str) -> list[Neighbour]:
    """The links of a file, whichever of the formats it is in."""
    lines = _lines(text)
    if _is_discovery(lines):
        return [
            neighbour
            for device, output in _outputs(lines)
            for neighbour in _read_output(device, output, file)
        ]
    if heading := _netbox_heading(lines):
        return list(_read_netbox(text, heading, file))
    return list(_read_plain(lines, file))


def _lines(text: str) -> Lines:
    return [(number, _PAGER.sub("", line).strip()) for number, line in numbered_lines(text)]


def _row_form(line: str) -> re.Pattern[str] | None:
    heading = " ".join(line.split())
    return next((row for form, row in _TABLES.items() if form.fullmatch(heading)), None)


def _is_discovery(lines: Lines) -> bool:
    text = "\n".join(line for _, line in lines)
    if _IS_DETAIL.search(text) or _ASKS_FOR_NEIGHBOURS.search(text):
        return True
    return any(_row_form(line) for _, line in lines)


def _outputs(lines: Lines) -> Iterator[tuple[str | None, Lines]]:
    """What each command printed, with the device in its prompt."""
    device = None
    output: Lines = []
    for number, line in lines:
        if prompt := _PROMPT.fullmatch(line):
            yield device, output
            device = prompt[1]
            output = []
        else:
            output.append((number, line))
    yield device, output


def _read_output(device: str | None, lines: Lines, file: str) -> Iterator[Neighbour]:
    if any(_IS_DETAIL.match(line) for _, line in lines):
        for number, fields in _detail_records(lines):
            if "port" not in fields:
                problem = "this neighbour has no local port; give the output without `detail`"
                raise InputError(problem, file, number)
            yield _discovered(number, device, fields)
        return
    form = None
    long_name = ""  # one that is too long for its column has a line to itself
    for number, line in lines:
        if heading := _row_form(line):
            form = heading
        elif form is None or _AROUND_TABLE.fullmatch(line):
            continue
        elif len(line.split()) == 1 and not long_name:
            long_name = line
        elif row := form.fullmatch(f"{long_name} {line}".strip().expandtabs()):
            yield _discovered(number, device, row.groupdict(""))
            long_name = ""
        else:
            problem = "cannot read this neighbour; give one command's output after each prompt"
            raise InputError(problem, file, number)
    if long_name:
        raise InputError(f"the row of {long_name!r} is cut short; paste all of it", file)


def _detail_records(lines: Lines) -> Iterator[tuple[int, dict[str, str]]]:
    """The first line of each neighbour, and its fields."""
    start = 0
    fields: dict[str, str] = {}
    for number, line in lines:
        if _STARTS_DETAIL.fullmatch(line) and "other" in fields:
            yield start, fields
            fields = {}
        elif _STARTS_EOS_NEIGHBOUR.fullmatch(line) and {"port", "other"} <= fields.keys():
            yield start, fields
            start = number
            fields = {"port": fields["port"]}  # which is named once for all its neighbours
        for key, form in _DETAILS.items():
            if found := form.fullmatch(line):
                start = start if fields else number
                fields.setdefault(key, found[1].strip())
    if fields:
        yield start, fields


def _discovered(number: int, device: str | None, fields: dict[str, str]) -> Neighbour:
    capabilities = fields.get("capabilities", "").strip()
    # In CDP's letters, `r` is a repeater.
    may_route = not capabilities or re.search(r"Router|R(?![a-z])|N/A", capabilities) is not None
    name = fields.get("device") or "a device with no name"
    return Neighbour(number, device, fields["port"], name, fields.get("other", ""), may_route)


class _Heading(NamedTuple):
    """The row of a table of cables that names its columns."""

    line: int
    delimiter: str
    ends: list[int]  # the columns of device, port, device and port
    status: int | None


def _netbox_heading(lines: Lines) -> _Heading | None:
    for number, line in lines:
        for delimiter in ",;\t":
            cells = [
                re.sub(r"[\s_]+", " ", cell.strip(' "').lower()) for cell in line.split(delimiter)
            ]
            ends = [
                next((cells.index(name) for name in names if name in cells), None)
                for names in _NETBOX_COLUMNS
            ]
            if None not in ends:
                status = cells.index("status") if "status" in cells else None
                return _Heading(number, delimiter, [e for e in ends if e is not None], status)
    return None


def _read_netbox(text: str, heading: _Heading, file: str) -> Iterator[Neighbour]:
    rows = csv.reader(text.split("\n"), delimiter=heading.delimiter, skipinitialspace=True)
    try:
        table = [(rows.line_num, [cell.strip() for cell in row]) for row in rows]
    except csv.Error as error:
        raise InputError(f"is not CSV ({error}); export it again", file, rows.line_num) from None
    titles = next((row for number, row in table if number == heading.line), [])
    for number, row in table:
        if number <= heading.line or not any(row) or row == titles or row[0].startswith("#"):
            continue
        if len(row) <= max(heading.ends):
            raise InputError("this cable lacks a column; give both its ends", file, number)
        device, port, other_device, other_port = (row[column] for column in heading.ends)
        has_status = heading.status is not None and heading.status < len(row)
        status = row[heading.status or 0].lower() if has_status else ""
        yield Neighbour(
            number,
            device,
            port,
            other_device,
            other_port,
            is_discovered=False,
            is_connected=status != "planned",
        )


def _read_plain(lines: Lines, file: str) -> Iterator[Neighbour]:
    for number, line in lines:
        if words := re.sub(r"[,;]", " ", line.partition("#")[0]).split():
            if len(words) != 4:
                problem = "not a link; write router, port, router, port"
                raise InputError(f"{problem}, or give CDP, LLDP or NetBox output", file, number)
            device, port, other_device, other_port = words
            yield Neighbour(number, device, port, other_device, other_port, is_discovered=False)
