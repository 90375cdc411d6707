"""Demands: CSV, SNDlib XML, or those that topohub keeps with a network."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from p4prism.formats.syntax.text import FilePath, located, numbered_lines, read_text
from p4prism.formats.syntax.values import parse_amount, parse_prefix, parse_weight, quoted
from p4prism.formats.topology.graphml import TOPOHUB_NAME, topohub_graph
from p4prism.formats.topology.sndlib import NodeDemand, sndlib_demands
from p4prism.model.addresses import Prefix, prefixes_between
from p4prism.model.demands import MAX_STEERED_HOSTS, Demand, Demands
from p4prism.model.errors import InputError, suggest
from p4prism.model.topology import Topology

_COLUMNS = ("ingress", "prefix", "rate", "egress")
_DELIMITERS = ",;\t"


def load_demands(source: FilePath, topology: Topology) -> Demands:
    """Read a CSV or SNDlib XML file, or the demands of a topohub name such as `sndlib/geant`."""
    name = os.fspath(source)
    if len(topology.hosts) > MAX_STEERED_HOSTS:
        problem = (
            f"demands can be steered among {MAX_STEERED_HOSTS} hosts at most; merge some hosts"
        )
        raise InputError(problem, name)
    if TOPOHUB_NAME.fullmatch(name) and not Path(name).exists():
        demands = _between_nodes(_topohub_demands(name), name, topology)
    elif (text := read_text(name)).lstrip().startswith("<"):
        demands = _between_nodes(sndlib_demands(text, name), name, topology)
    else:
        demands = Demands(tuple(_read_csv(text, name, topology)), name)
    if not demands.flows:
        raise InputError("holds no demand; add one, or leave out --demands", name)
    return demands


def _find_header(text: str, file: str) -> tuple[int, str]:
    """Its line and its delimiter. A title may stand above it."""
    for number, line in numbered_lines(text):
        for delimiter in _DELIMITERS:
            if {cell.strip(' "\xa0').lower() for cell in line.split(delimiter)} >= set(_COLUMNS):
                return number, delimiter
    raise InputError(f"has no header with the columns {', '.join(_COLUMNS)}; add one", file, 1)


def _read_csv(text: str, file: str, topology: Topology) -> Iterator[Demand]:
    header_line, delimiter = _find_header(text, file)
    body = text.split("\n", header_line - 1)[-1]
    rows = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    seen: dict[tuple[int, Prefix], int] = {}
    egress_lists: dict[str, tuple[tuple[int, float], ...]] = {}
    try:
        header = [cell.strip().lower() for cell in next(rows)]
        if any(header.count(column) != 1 for column in _COLUMNS):
            raise InputError(f"the header needs each of {', '.join(_COLUMNS)} once")
        positions = [header.index(column) for column in _COLUMNS]
        for row in rows:
            cells, line = [cell.strip() for cell in row], header_line - 1 + rows.line_num
            if not any(cells) or (cells[0].startswith("#") and cells[0] not in topology.host_named):
                continue
            if len(cells) <= max(positions) or any(cells[len(header) :]):
                raise InputError(
                    f"this row has {len(cells)} cells; give {len(header)}, as in the header"
                )
            ingress, prefix, rate, egress = (cells[position] for position in positions)
            if egress not in egress_lists:
                egress_lists[egress] = _egresses(egress, delimiter, topology)
            sender = _host(ingress, topology)
            amount = parse_amount(_with_decimal_point(rate, delimiter), "rate")
            usable = tuple(option for option in egress_lists[egress] if option[0] != sender)
            flow = Demand(sender, parse_prefix(prefix), amount, usable, line)
            if egress_lists[egress] and not usable:
                raise InputError(
                    "no egress can be reached, as none but the sender is named; add one"
                )
            if _is_own(flow, topology):
                raise InputError(
                    f"{prefix} is the sender's own, so it reaches no egress; remove this row"
                )
            if seen.setdefault(flow[:2], line) != line:
                raise InputError(
                    f"this repeats the ingress and prefix of line {seen[flow[:2]]}; add them up"
                )
            yield flow
    except (InputError, csv.Error) as error:
        problem = error.problem if isinstance(error, InputError) else f"invalid CSV ({error})"
        raise InputError(problem, file, header_line - 1 + rows.line_num) from None


def _is_own(flow: Demand, topology: Topology) -> bool:
    runs = topology.ownership.runs_between(flow.prefix.address, flow.prefix.last)
    return all(owner == flow.ingress for _, _, owner in runs)


def _with_decimal_point(number: str, delimiter: str) -> str:
    """Where the comma is not the delimiter, it may be the decimal mark."""
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}" if delimiter == ";" else r"[1-9]\d{0,2},\d{3}", number):
        raise InputError(f"{number} could be thousands or decimals; leave out the thousands mark")
    return number.replace(",", ".") if number.count(",") == 1 and "." not in number else number


def _host(name: str, topology: Topology) -> int:
    if name not in topology.host_named:
        raise InputError(f"unknown host {quoted(name)}; {suggest(name, topology.host_named)}")
    return topology.host_named[name]


def _egresses(text: str, delimiter: str, topology: Topology) -> tuple[tuple[int, float], ...]:
    if text.lower() == "drop":
        return ()
    weights = {}
    for item in map(str.strip, text.split("|")):
        name, weight = item, "1"
        if item not in topology.host_named and ":" in item:
            name, _, weight = map(str.strip, item.rpartition(":"))
        if (host := _host(name, topology)) in weights:
            raise InputError(f"egress {quoted(name)} is named twice; keep one")
        weights[host] = parse_weight(_with_decimal_point(weight, delimiter))
    return tuple(weights.items())


def _topohub_demands(name: str) -> Iterator[NodeDemand]:
    graph = topohub_graph(name)
    names = {node["id"]: str(node.get("name") or node["id"]) for node in graph["nodes"]}
    for source, rates in graph["graph"].get("demands", {}).items():
        for target, rate in rates.items():
            yield NodeDemand(names[source], names[target], float(rate))


def _between_nodes(demands: Iterable[NodeDemand], file: str, topology: Topology) -> Demands:
    """A node stands for the first host on the switch of its name, and that host's largest block."""
    hosts: dict[str, int] = {}
    for index, host in enumerate(topology.hosts):
        hosts.setdefault(topology.switches[host.switch].name, index)
    blocks = sorted(
        (
            (prefix, owner)
            for first, last, owner in topology.ownership.runs()
            for prefix in prefixes_between(first, last)
        ),
        key=lambda block: -block[0].length,
    )
    largest = {owner: prefix for prefix, owner in blocks}
    flows: dict[tuple[int, int], Demand] = {}
    for source, target, rate, line in demands:
        with located(file, line):
            for node in (source, target):
                if hosts.get(node, -1) not in largest:
                    raise InputError(
                        f"no host is on a switch named {quoted(node)}; {suggest(node, hosts)}"
                    )
        pair = hosts[source], hosts[target]
        if source != target:
            rate += flows[pair].rate if pair in flows else 0
            flows[pair] = Demand(pair[0], largest[pair[1]], rate, ((pair[1], 1.0),), line)
    notice = f"{file}: each demand is taken to go to the largest prefix of its target's host"
    return Demands(tuple(flows.values()), file, (notice,))
