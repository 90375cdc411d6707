"""One link a line: plain text, CSV, networkx's edge lists, and Rocketfuel's weights."""

import ast
import csv
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple
from urllib.parse import unquote_plus

from p4prism.formats.syntax.text import located, numbered_lines
from p4prism.formats.syntax.values import parse_weight, quoted, with_decimal_point
from p4prism.formats.topology.graphs.graph import Graph, GraphEdge, GraphNode, look_alikes
from p4prism.model.errors import InputError

_DELIMITERS = "\t;, "
_MAX_TITLE_LINES = 10
_KIND = "(node|switch|device|router|site|end|endpoint|side)"
# Headings, in lower case and without spaces, signs or a unit in brackets.
_HEADINGS = {
    "source": rf"(source|src|from|local){_KIND}?|{_KIND}?[a1u]|a{_KIND}",
    "target": rf"(target|dst|dest|destination|to|remote|peer){_KIND}?|{_KIND}?[bz2v]|[bz]{_KIND}",
    "source_port": r"(source|src|from|local|a)(port|interface)|(port|interface)[a1]",
    "target_port": r"(target|dst|dest|destination|to|remote|peer|b|z)(port|interface)"
    r"|(port|interface)[bz2]",
    "weight": r"weight|cost|metric",
    "bandwidth": r"bandwidth|bw|speed",
    "capacity": r"capacity",
}
_NUMERIC_COLUMNS = ("weight", "bandwidth", "capacity")
_HOW_TO_HEAD = "a first line such as `source target weight` or `source target bandwidth`"


class _Line(NamedTuple):
    """A line that is neither blank nor a comment."""

    number: int
    text: str


class _Layout(NamedTuple):
    """How to read the lines from `start` on. A column that is not read has the name None."""

    delimiter: str
    columns: list[str | None] | None = None  # None: the file has no header
    start: int = 0


def read_edge_list(text: str, file: str) -> Graph:
    """Links between switches, by name. A line and its opposite are one link."""
    lines = list(_lines(text))
    graph = Graph(file, directed=True)
    if not lines:
        return graph
    layout = _find_header(lines, graph) or _Layout(_delimiter(lines[0].text))
    for line in lines[layout.start :]:
        with located(file, line.number):
            if layout.columns is None:
                values = _unheaded_values(line.text, layout.delimiter, graph)
            else:
                values = _headed_values(line.text, layout.delimiter, layout.columns)
            if not values.get("source") or not values.get("target"):
                raise InputError("not a link; name a switch at each end")
        graph.edges.append(GraphEdge(values["source"], values["target"], values, line.number))
    if layout.columns is None:
        _refuse_unknown_header(graph)
    first_lines: dict[str, int | None] = {}
    for edge in graph.edges:
        first_lines.setdefault(edge.source, edge.line)
        first_lines.setdefault(edge.target, edge.line)
    graph.nodes = [GraphNode(name, line=line) for name, line in first_lines.items()]
    graph.notices += look_alikes(graph.nodes)
    return graph


def read_rocketfuel(text: str, file: str) -> Graph:
    """Each line gives one direction of a link: two routers and a weight."""
    nodes: dict[str, GraphNode] = {}
    edges: dict[tuple[str, str], GraphEdge] = {}
    for line in _lines(text):
        with located(file, line.number):
            if len(words := line.text.split()) != 3:
                raise InputError("not a link; write two routers and a weight")
            source, target, weight = words
            edge = GraphEdge(source, target, {"weight": weight}, line.number)
            earlier = edges.setdefault((source, target), edge)
            if parse_weight(weight) > parse_weight(earlier.attributes["weight"]):
                edges[source, target] = edge
        for name in (source, target):
            nodes.setdefault(name, GraphNode(name, unquote_plus(name), line=line.number))
    graph = Graph(file, list(nodes.values()), list(edges.values()), directed=True)
    if any((target, source) not in edges for source, target in edges):
        graph.notices.append("the third column is taken as a routing cost, as in Rocketfuel")
    return graph


def _lines(text: str) -> Iterator[_Line]:
    for number, line in numbered_lines(text):
        # Spreadsheets write an empty row as its delimiters, and Excel may start with `sep=;`.
        if re.search(r'[^\s,;"]', line) and not re.match(r'\s*"?[#%]|sep=.$', line):
            yield _Line(number, line)


def _delimiter(line: str) -> str:
    before_data = re.split(r"[{#]", line)[0].strip()
    return next((sign for sign in _DELIMITERS if sign in before_data), " ")


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True), [])
    except csv.Error as error:
        raise InputError(f"invalid CSV ({error}); check the quotes") from None
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _column(heading: str) -> str | None:
    word = re.sub(r"\(.*\)|\[.*\]|[\W_]", "", unicodedata.normalize("NFKC", heading).lower())
    return next((name for name, words in _HEADINGS.items() if re.fullmatch(words, word)), None)


def _find_header(lines: list[_Line], graph: Graph) -> _Layout | None:
    """The first line that names both ends' columns. Only a title may stand above it."""
    for index, line in enumerate(islice(lines, _MAX_TITLE_LINES + 1)):
        delimiter = _delimiter(line.text)
        try:
            headings = _cells(line.text, delimiter)
        except InputError:
            continue
        columns = list(map(_column, headings))
        if "source" not in columns or "target" not in columns:
            continue
        if any(re.match(r"[\d.]+$|\{", heading) for heading in headings):
            continue  # a link and its data
        if delimiter == " " and columns[0] is None:
            continue  # a title, such as "Links from core to edge"
        ends = {headings[columns.index("source")], headings[columns.index("target")]}
        if _are_switches(ends, [other for other in lines if other is not line]):
            return None
        if index > 0:
            graph.notices.append(f"what stands above the header on line {line.number} is not read")
        for heading, column in zip(headings, columns, strict=True):
            if column is None and heading:
                graph.notices.append(f"the column {quoted(heading)} is not read")
            elif column is not None and columns.count(column) > 1:
                problem = f"two columns give the {column}; keep one"
                raise InputError(problem, graph.file, line.number)
        return _Layout(delimiter, columns, index + 1)
    return None


def _are_switches(names: set[str], other_lines: list[_Line]) -> bool:
    """`a b` and `node1 node2` may be a header or a link. A switch is named again."""
    if not all(re.fullmatch(rf"{_KIND}?[\W_]?\w", name.lower()) for name in names):
        return False
    cells = (cell.strip(' "') for line in other_lines for cell in _loose_cells(line.text))
    return not other_lines or not names.isdisjoint(cells)


def _loose_cells(line: str) -> list[str]:
    delimiter = _delimiter(line)
    return line.split(None if delimiter == " " else delimiter)


def _headed_values(line: str, delimiter: str, columns: list[str | None]) -> dict[str, str]:
    cells = _cells(line.partition(" #")[0] if delimiter == " " else line, delimiter)
    if len(cells) > len(columns):
        raise InputError(f"this row has {len(cells)} cells; give {len(columns)}, as in the header")
    values = {name: cell for name, cell in zip(columns, cells, strict=False) if name is not None}
    for name in _NUMERIC_COLUMNS:
        if name in values:
            values[name] = with_decimal_point(values[name], delimiter)
    return values


def _unheaded_values(line: str, delimiter: str, graph: Graph) -> dict[str, str]:
    """Two names, and then nothing, a number, or the dictionary that networkx writes."""
    names, brace, data = re.split(r"\s#", line)[0].partition("{")
    cells = _cells(names, delimiter)
    values = _dictionary(brace + data) if brace else {}
    if len(cells) == 3 and not brace and re.fullmatch(r"[-+\d.,eE]+", cells[2]):
        values["weight"] = with_decimal_point(cells.pop(), delimiter)
        if not graph.notices:
            graph.notices.append(
                "the third column is taken as a routing cost, so paths avoid large values;"
                f" say what it is with {_HOW_TO_HEAD}"
            )
    if len(cells) != 2:
        raise InputError(f"not a link; write two switches, or name the columns in {_HOW_TO_HEAD}")
    source, target = cells
    return values | {"source": source, "target": target}


def _dictionary(text: str) -> dict[str, str]:
    try:
        return {str(name).lower(): str(value) for name, value in ast.literal_eval(text).items()}
    except (SyntaxError, ValueError, TypeError, AttributeError, RecursionError, MemoryError):
        problem = f"{quoted(text)} is not a link's data; write it like {{'weight': 3}}"
        raise InputError(problem) from None


def _refuse_unknown_header(graph: Graph) -> None:
    """A header in other words would become two switches that are linked to nothing else."""
    first, *others = graph.edges
    named_later = {end for edge in others for end in (edge.source, edge.target)}
    if others and named_later.isdisjoint((first.source, first.target)):
        names = f"{quoted(first.source)} and {quoted(first.target)}"
        if not any(character.isdigit() for character in first.source + first.target):
            problem = f"{names} have no other link; if this is a header, write `source target`"
            raise InputError(problem, graph.file, first.line)
