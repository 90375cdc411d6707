"""Traffic that the operator expects, and where it may leave."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from p4prism.model.addresses import AddressMap, Prefix

SteeringMode = Literal["labels", "hop-by-hop", "shortest"]

# Stand in for a receiving host.
CONTROLLER = -1
DISCARDED = -2


class Demand(NamedTuple):
    """Traffic from one host to a prefix, less any longer prefix with a demand of its own."""

    ingress: int
    prefix: Prefix
    rate: float
    egresses: tuple[tuple[int, float], ...]  # acceptable hosts with weights; none means drop
    line: int = 0

    @property
    def favourite(self) -> int:
        """The egress with the highest weight, or `DISCARDED` if it has none."""
        return max(self.egresses, key=lambda egress: egress[1])[0] if self.egresses else DISCARDED


@dataclass(frozen=True)
class Demands:
    """The flows that the operator expects."""

    flows: tuple[Demand, ...]
    file: str = ""
    notices: tuple[str, ...] = field(default=(), compare=False)

    @cached_property
    def by_ingress(self) -> dict[int, AddressMap[int]]:
        """For each sender, the index of the flow that each destination address belongs to."""
        prefixes: dict[int, list[tuple[Prefix, int]]] = defaultdict(list)
        for index, flow in enumerate(self.flows):
            prefixes[flow.ingress].append((flow.prefix, index))
        maps = {host: AddressMap(host_prefixes) for host, host_prefixes in prefixes.items()}
        return defaultdict(lambda: AddressMap([]), maps)
