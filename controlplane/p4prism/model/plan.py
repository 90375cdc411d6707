"""A plan: the inputs, and every table entry that carries them out."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from p4prism.model.addresses import Prefix
from p4prism.model.demands import Demands, SteeringMode
from p4prism.model.path_header import PathHeader
from p4prism.model.policy import Policy
from p4prism.model.ternary import Match
from p4prism.model.topology import DROP_PORT, Topology


def denies(rank: int) -> bool:
    """A rank is a priority followed by one verdict bit."""
    return bool(rank & 1)


class AclEntry(NamedTuple):
    match: Match
    rank: int
    final: bool  # a deny that is enforced here, unless the packet already carries a higher rank
    rules: tuple[int, ...]  # indices of the rules that it stands for

    @property
    def priority(self) -> int:
        """The order within one switch; the highest wins."""
        return 2 * self.rank + self.final + 1


class EncodedPath(NamedTuple):
    bits: str  # the labels of its hops, joined
    hops: int
    exit_port: int


DISCARD = EncodedPath("", 0, DROP_PORT)


class Route(NamedTuple):
    """The paths to one host. A flow hashes to one of `paths`; `backups` are not installed."""

    paths: tuple[EncodedPath, ...]
    backups: tuple[EncodedPath, ...] = ()


class SteeringEntry(NamedTuple):
    """Gives a packet its `path`, or sends it out of `port`; with neither, leaves it be.

    Among the entries for a packet's sender, the longest prefix wins.
    """

    prefix: Prefix
    senders: frozenset[int]
    path: EncodedPath | None = None
    port: int | None = None


@dataclass(frozen=True)
class Steering:
    """What a plan with demands was asked for, and what it reached."""

    demands: Demands
    mode: SteeringMode
    max_stretch: float | None
    merges_prefixes: bool
    delivered_share: float
    value: float
    value_bound: float
    mean_stretch: float


@dataclass(frozen=True)
class SwitchTables:
    sources: Mapping[Prefix, int | None]  # the port that may send from a prefix
    routes: Mapping[tuple[int, int], Route]  # by ingress port and destination host
    labels: Mapping[str, int]  # the port that each label leads to
    acl: tuple[AclEntry, ...]
    counters: Mapping[int, int]  # the rule that each rank counts for
    steering: tuple[SteeringEntry, ...] = ()
    default_port: int | None = None  # towards the controller


@dataclass(frozen=True)
class Summary:
    """How the plan was made. Nothing here reaches a switch, and the proof does not trust it."""

    strategy: str
    method: str
    policy_entries: int
    reachable_entries: int
    compressed_entries: int
    lower_bound: int
    label_bound: int
    stopped_by_time_limit: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Plan:
    topology: Topology
    policy: Policy
    header: PathHeader
    initial_rank: int
    destinations: Mapping[Prefix, int]  # the same on every switch that has a host
    switches: tuple[SwitchTables, ...]
    survives_link_failure: bool
    summary: Summary
    steering: Steering | None = None

    @property
    def tables(self) -> dict[str, int]:
        """Ternary entries on each switch."""
        pairs = zip(self.topology.switches, self.switches, strict=True)
        return {switch.name: len(tables.acl) + len(tables.steering) for switch, tables in pairs}

    @property
    def largest_table(self) -> int:
        return max(self.tables.values())

    @property
    def total_entries(self) -> int:
        return sum(self.tables.values())

    @property
    def label_bits(self) -> int:
        """The longest encoded path, backups included."""
        routes = (route for tables in self.switches for route in tables.routes.values())
        lengths = (len(path.bits) for route in routes for path in route.paths + route.backups)
        pushed = (len(e.path.bits) for tables in self.switches for e in tables.steering if e.path)
        return max(chain(lengths, pushed), default=0)
