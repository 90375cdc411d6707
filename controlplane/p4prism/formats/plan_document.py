"""The plan file's JSON shape, format version 1. Changing it needs a new version and a migration."""

from typing import Annotated

from msgspec import Meta, Struct

from p4prism.model.demands import SteeringMode
from p4prism.model.path_header import MAX_LABEL_BITS, RANK_BITS
from p4prism.model.topology import CPU_PORT, MAX_PORT

FORMAT = "p4prism-plan"
VERSION = 1

Count = Annotated[int, Meta(ge=0)]
Amount = Annotated[float, Meta(ge=0)]
Port = Annotated[int, Meta(ge=0, le=MAX_PORT)]
Rank = Annotated[int, Meta(ge=0, lt=1 << RANK_BITS)]
Label = Annotated[str, Meta(pattern=rf"^[01]{{0,{MAX_LABEL_BITS}}}\Z")]


class Stamp(Struct):
    format: str = ""
    version: int = 0


class _Strict(Struct, forbid_unknown_fields=True, omit_defaults=True):
    pass


class SwitchRecord(_Strict):
    address: str
    device_id: Count
    capacity: Count | None = None
    position: tuple[float, float] | None = None


class HostRecord(_Strict):
    switch: str
    port: Port
    prefixes: list[str]
    mac: str
    gateway_mac: str
    gateways: list[str]
    bandwidth: Amount | None = None


class LinkRecord(_Strict):
    ends: tuple[str, str]
    ports: tuple[Port, Port]
    weight: Annotated[float, Meta(gt=0)] = 1.0
    bandwidth: Amount | None = None


class RequestRecord(_Strict):
    source: str
    destination: str
    switches: list[str]
    exact: bool


class TopologyRecord(_Strict):
    file: str
    switches: dict[str, SwitchRecord]
    hosts: dict[str, HostRecord]
    links: list[LinkRecord]
    paths: list[RequestRecord] = []
    controller: str | None = None
    weighted: bool = False
    controller_bandwidth: Amount | None = None


class RuleRecord(_Strict):
    line: Count
    text: str
    permit: bool
    clauses: list[str]
    counted: bool = False


class AclRecord(_Strict):
    file: str
    name: str
    default_permit: bool
    rules: list[RuleRecord]


class PolicyRecord(_Strict):
    acl: AclRecord
    notices: tuple[str, ...] = ()


class EntryRecord(_Strict):
    match: str
    rank: Rank
    rules: tuple[Count, ...]
    final: bool = False


PathRecord = tuple[str, Count, Port]  # labels, hops, exit port


class RouteRecord(_Strict):
    port: Port
    to: str
    paths: Annotated[list[PathRecord], Meta(max_length=256)]
    backups: list[PathRecord] = []


class SteeringEntryRecord(_Strict):
    prefix: str
    senders: list[str]
    path: PathRecord | None = None
    port: Port | None = None
    drop: bool = False


class DemandRecord(_Strict):
    ingress: str
    prefix: str
    rate: Amount
    egress: dict[str, Amount]  # weights; none means drop
    line: Count = 0


class SteeringRecord(_Strict):
    file: str
    demands: list[DemandRecord]
    mode: SteeringMode
    max_stretch: Annotated[float, Meta(ge=1)] | None
    merges_prefixes: bool
    delivered_share: float
    value: float
    value_bound: float
    mean_stretch: float


class TablesRecord(_Strict):
    sources: dict[str, Port | None]
    routes: list[RouteRecord]
    labels: dict[Label, Port]
    acl: list[EntryRecord]
    counters: dict[Rank, Count]
    steering: list[SteeringEntryRecord] = []
    default_port: Annotated[int, Meta(ge=0, le=CPU_PORT)] | None = None


class SummaryRecord(_Strict):
    strategy: str
    method: str
    policy_entries: Count
    reachable_entries: Count
    compressed_entries: Count
    lower_bound: Count
    label_bound: Count
    stopped_by_time_limit: tuple[str, ...]
    notices: tuple[str, ...]


class PlanRecord(_Strict):
    format: str
    version: int
    summary: SummaryRecord
    topology: TopologyRecord
    policy: PolicyRecord
    header: str
    initial_rank: Rank
    survives_link_failure: bool
    destinations: dict[str, str]
    tables: dict[str, TablesRecord]
    steering: SteeringRecord | None = None
