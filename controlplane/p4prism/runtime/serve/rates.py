"""Measures each flow's traffic, in the switches and at the controller."""

import threading
from collections import Counter
from collections.abc import Hashable, Mapping

from finsy.proto import p4r

from p4prism.model.addresses import Prefix, prefixes_between
from p4prism.model.demands import Demand, Demands
from p4prism.model.plan import Plan, SteeringEntry
from p4prism.model.target import STEERING_TABLES
from p4prism.pipeline.codec import Codec
from p4prism.pipeline.lower.steering import steering_entries
from p4prism.pipeline.program import Program
from p4prism.runtime.p4rt.client import Client

_MEMORY = 0.5  # the weight of earlier rates against the last interval's
_MAX_LEARNED = 10_000

_FlowKey = tuple[int, Prefix]


class RateMeter:
    """Adds up each flow's bytes, from the switches' counters and the packets at the controller."""

    def __init__(self, plan: Plan) -> None:
        self._codec, self._lock = Codec(Program.load().p4info), threading.Lock()
        self._bytes: Counter[_FlowKey] = Counter()
        self._last_read: dict[tuple[int, Hashable], int] = {}
        assert plan.steering is not None
        self.demands, self._ownership = plan.steering.demands, plan.topology.ownership

    def saw(self, sender: int, address: int, size: int) -> None:
        """Note a packet at the controller. With no demand, it counts for the largest block
        around it that has one owner and no demand either."""
        demands = self.demands
        if (flow := demands.by_ingress[sender].owner(address)) is not None:
            prefix = demands.flows[flow].prefix
        else:
            starts, stops = zip(
                *(table.run_at(address) for table in (self._ownership, demands.by_ingress[sender])),
                strict=True,
            )
            first, last = max(starts), min(stops)
            prefix = next(
                block
                for block in prefixes_between(first, last)
                if block.address <= address <= block.last
            )
        with self._lock:
            self._bytes[sender, prefix] += size

    def measure(self, plan: Plan, clients: Mapping[int, Client]) -> Demands | None:
        """The demands with the traffic since the last call blended in; None if there was none.

        Only shares are measured. The total stays as given, in the units of the bandwidths.
        """
        steered = [
            item for switch, client in clients.items() for item in self._read(plan, switch, client)
        ]
        with self._lock:
            measured, self._bytes = dict[_FlowKey, float](self._bytes), Counter()
        for entry, size in steered:
            flows = self._flows_of(entry)
            total = sum(flow.rate for flow in flows)
            for flow in flows:  # a shared entry has one counter, so share it as last time
                share = flow.rate / total if total else 1 / len(flows)
                measured[flow[:2]] = measured.get(flow[:2], 0) + size * share
        if not (seen := sum(measured.values())):
            return None
        flows = list(self.demands.flows)
        scale = (1 - _MEMORY) * (sum(flow.rate for flow in flows) or 1) / seen
        known = {flow[:2] for flow in flows}
        new = sorted(measured.keys() - known, key=lambda key: (-measured[key], key))
        for sender, prefix in new[: max(0, _MAX_LEARNED - sum(not flow.line for flow in flows))]:
            if (owner := self._ownership.owner(prefix.address)) is not None:
                flows.append(Demand(sender, prefix, 0, ((owner, 1.0),)))
        rated = (f._replace(rate=_MEMORY * f.rate + scale * measured.get(f[:2], 0)) for f in flows)
        self.demands = Demands(tuple(rated), self.demands.file)
        return self.demands

    def _read(self, plan: Plan, switch: int, client: Client) -> list[tuple[SteeringEntry, int]]:
        """Each deflecting entry's bytes since the last reading."""
        by_place = {
            row.place: row.source
            for row in steering_entries(plan, switch)
            if isinstance(row.source, SteeringEntry) and row.source.path
        }
        queries = (
            p4r.DirectCounterEntry(table_entry=self._codec.whole_table(table))
            for table in sorted(STEERING_TABLES)
        )
        found = []
        for entity in client.read(*(p4r.Entity(direct_counter_entry=query) for query in queries)):
            counted = entity.direct_counter_entry
            place, total = self._codec.decode(counted.table_entry).place, counted.data.byte_count
            before, self._last_read[switch, place] = self._last_read.get((switch, place), 0), total
            if place in by_place and total != before:
                found.append((by_place[place], total - before if total > before else total))
        return found

    def _flows_of(self, entry: SteeringEntry) -> list[Demand]:
        """The flows of exactly this prefix; or, for a joined prefix, those inside it."""
        found = []
        for sender in entry.senders:
            runs = self.demands.by_ingress[sender].runs_between(
                entry.prefix.address, entry.prefix.last
            )
            inside = [
                self.demands.flows[at]
                for at in dict.fromkeys(run[2] for run in runs)
                if at is not None
            ]
            found += [flow for flow in inside if flow.prefix == entry.prefix] or inside
        return found
