"""Sums each counted rule's and service's packets and bytes over the network."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from finsy.proto import p4r

from p4prism.model.errors import NotProvedError
from p4prism.model.plan import Plan
from p4prism.model.target import COUNTER_TABLES, PATH_HEADERS
from p4prism.pipeline.codec import Codec
from p4prism.pipeline.entry import TableEntry
from p4prism.pipeline.lower import PlanContents
from p4prism.pipeline.program import Program
from p4prism.runtime.apply import connected
from p4prism.runtime.p4rt.client import Client
from p4prism.runtime.p4rt.connect import Access, Tls
from p4prism.runtime.p4rt.readback import concurrently

_ADDED_BYTES = {header.code: header.added_bytes for header in PATH_HEADERS.values()}


@dataclass(frozen=True)
class Count:
    """Of a `rule`, with the name of its ACL, or of a `service`. Bytes are as sent."""

    kind: str
    name: str
    file: str
    line: int
    text: str
    packets: int
    bytes: int


def read_counters(
    plan: Plan,
    *,
    addresses: Mapping[str, str] | None = None,
    timeout: float = 30,
    tls: Tls | None = None,
) -> list[Count]:
    """Raises NotProvedError if the switches do not count what this plan counts."""
    program, contents = Program.load(), PlanContents(plan)
    codec = Codec(program.p4info)
    packets = Counter[tuple[bool, int]]()
    sizes = Counter[tuple[bool, int]]()

    def read(switch: int, client: Client) -> list[tuple[TableEntry, int, int]]:
        wanted = {e.place: e for e in contents.of(switch).entries if e.table in COUNTER_TABLES}
        ours = client.pipeline_cookie() == program.cookie
        held = list(_held(client, codec)) if ours else []
        found = [
            (wanted[e.place], count, size)
            for e, count, size in held
            if e.acts_as(wanted.get(e.place))
        ]
        if not ours or len({entry.place for entry, _, _ in found}) < len(wanted):
            raise NotProvedError(f"{client.label} lacks this plan's counters; see `p4prism status`")
        return found

    access = Access(addresses or {}, timeout=timeout, tls=tls)
    with connected(plan, access) as clients, concurrently(len(clients)) as each:
        for entry, count, size in (
            item for found in each(read, clients, clients.values()) for item in found
        ):
            for number in entry.source:
                key = (entry.table == "counted_services", number)
                packets[key] += count
                sizes[key] += size - count * _ADDED_BYTES[entry.key["format"]]
    # An ACL for both families has two rules for one line.
    places: dict[tuple[str, str, str, int, str], list[tuple[bool, int]]] = {}
    for at, (acl, rule) in enumerate(plan.policy.rules):
        if rule.counted:
            places.setdefault(("rule", acl.name, acl.file, rule.line, rule.text), []).append(
                (False, at)
            )
    for at, service in enumerate(plan.policy.services):
        if service.count:
            places["service", service.name, service.file, service.line, ""] = [(True, at)]
    return [
        Count(*place, sum(packets[k] for k in keys), sum(sizes[k] for k in keys))
        for place, keys in places.items()
    ]


def _held(client: Client, codec: Codec) -> Iterator[tuple[TableEntry, int, int]]:
    queries = [codec.whole_table(table) for table in sorted(COUNTER_TABLES)]
    for query in queries:
        query.counter_data.SetInParent()
    for found in client.read(*(p4r.Entity(table_entry=query) for query in queries)):
        data = found.table_entry.counter_data
        yield codec.decode(found.table_entry), data.packet_count, data.byte_count
