"""Sums each counted rule's and service's packets and bytes over the network."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from finsy.proto import p4r

from p4prism.model.errors import NotProvedError, P4PrismError, SwitchError
from p4prism.model.plan import Plan
from p4prism.model.target import COUNTER_TABLES, PATH_HEADERS
from p4prism.pipeline.codec import Codec
from p4prism.pipeline.entry import TableEntry
from p4prism.pipeline.lower import PlanContents
from p4prism.pipeline.program import Program
from p4prism.runtime.p4rt.client import Client
from p4prism.runtime.p4rt.connect import Access, Tls
from p4prism.runtime.p4rt.readback import concurrently
from p4prism.runtime.serve.control_socket import as_served

_ADDED_BYTES = {header.code: header.added_bytes for header in PATH_HEADERS.values()}


@dataclass(frozen=True)
class Count:
    """The count of a `rule`, with the name of its ACL, or of a `service`. Bytes are as sent."""

    kind: str
    name: str
    file: str
    line: int
    text: str
    packets: int
    bytes: int


class Counted(NamedTuple):
    """The sums over the switches that gave theirs, and why each of the others, by name, did not."""

    counts: list[Count]
    left_out: dict[str, P4PrismError]


class _Reading(NamedTuple):
    """One counter. `entry` is the plan's, which knows the rules or services that it counts."""

    entry: TableEntry
    packets: int
    bytes: int


def read_counters(
    plan: Plan,
    *,
    addresses: Mapping[str, str] | None = None,
    timeout: float = 30,
    tls: Tls | None = None,
    left_out: dict[str, P4PrismError] | None = None,
) -> list[Count]:
    """Read the counts of a plan's rules and services from its switches.

    Raises SwitchError if a switch does not answer, and NotProvedError if one does not count what
    this plan counts. But if `left_out` is given, such switches are put in it, by name and with
    that error, and the sums are over the rest.
    """
    access = Access(addresses or {}, timeout=timeout, tls=tls)
    served = as_served(plan, access)
    away = served.outage.switches if served else frozenset()
    with access.connect_all(plan.topology, doubtful=away) as clients:
        counted = sum_counters(served.plan if served else plan, clients)
    if counted.left_out and (left_out is None or len(counted.left_out) == len(plan.switches)):
        raise next(iter(counted.left_out.values()))
    if left_out is not None:
        left_out.update(counted.left_out)
    return counted.counts


def sum_counters(plan: Plan, clients: Mapping[int, Client]) -> Counted:
    """Read these switches, which are given by index, and add their counters up."""
    program = Program.load()
    codec = Codec(program.p4info)
    contents = PlanContents(plan)

    def read(switch: int) -> list[_Reading] | P4PrismError:
        entries = contents.of(switch).entries
        try:
            return _read(clients[switch], program, codec, entries)
        except (SwitchError, NotProvedError) as error:
            return error

    readings = []
    left_out = {}
    with concurrently(len(clients)) as each:
        for switch, found in zip(clients, each(read, clients), strict=True):
            if isinstance(found, P4PrismError):
                left_out[plan.topology.switches[switch].name] = found
            else:
                readings += found
    return Counted(list(_sums(plan, readings)), left_out)


def _read(
    client: Client, program: Program, codec: Codec, entries: list[TableEntry]
) -> list[_Reading]:
    lacks = NotProvedError(f"{client.label} lacks this plan's counters; see `p4prism status`")
    if client.pipeline_cookie() != program.cookie:
        raise lacks
    wanted = {entry.place: entry for entry in entries if entry.table in COUNTER_TABLES}
    queries = [codec.whole_table(table) for table in sorted(COUNTER_TABLES)]
    for query in queries:
        query.counter_data.SetInParent()
    readings = []
    for found in client.read(*(p4r.Entity(table_entry=query) for query in queries)):
        held = codec.decode(found.table_entry)
        data = found.table_entry.counter_data
        if held.acts_as(wanted.get(held.place)):
            readings.append(_Reading(wanted[held.place], data.packet_count, data.byte_count))
    if len({reading.entry.place for reading in readings}) < len(wanted):
        raise lacks
    return readings


def _sums(plan: Plan, readings: list[_Reading]) -> Iterator[Count]:
    packets = Counter[tuple[str, int]]()
    sizes = Counter[tuple[str, int]]()
    for entry, count, size in readings:
        kind = "service" if entry.table == "counted_services" else "rule"
        header = entry.key["format"]
        assert isinstance(entry.source, tuple) and isinstance(header, int)
        for number in entry.source:
            packets[kind, number] += count
            sizes[kind, number] += size - count * _ADDED_BYTES[header]
    # An ACL for both families has two rules for one line.
    places: dict[tuple[str, str, str, int, str], list[tuple[str, int]]] = {}
    for number, (acl, rule) in enumerate(plan.policy.rules):
        if rule.counted:
            place = ("rule", acl.name, acl.file, rule.line, rule.text)
            places.setdefault(place, []).append(("rule", number))
    for number, service in enumerate(plan.policy.services):
        if service.count:
            places["service", service.name, service.file, service.line, ""] = [("service", number)]
    for place, keys in places.items():
        yield Count(*place, sum(packets[key] for key in keys), sum(sizes[key] for key in keys))
