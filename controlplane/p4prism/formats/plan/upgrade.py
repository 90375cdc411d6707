"""Brings a plan of an earlier format version up to the current one."""

from typing import Annotated

import msgspec
from msgspec import Meta

from p4prism.formats.plan import schema as document
from p4prism.model.ranks import DIRECTION_RANKS

_Rank1 = Annotated[int, Meta(ge=0, lt=DIRECTION_RANKS)]


class _Policy1(document.Strict):
    acl: document.AclRecord
    notices: tuple[str, ...] = ()


class _Tables1(document.TablesRecord):
    counters: dict[_Rank1, document.Count]  # type: ignore[assignment]


class _Plan1(document.Strict):
    """One IPv4 ACL on all traffic, which has every rank to itself."""

    format: str
    version: int
    summary: document.SummaryRecord
    topology: document.TopologyRecord
    policy: _Policy1
    header: str
    initial_rank: _Rank1
    survives_link_failure: bool
    destinations: dict[str, str]
    tables: dict[str, _Tables1]
    steering: document.SteeringRecord | None = None


def _from_version_1(text: str) -> document.PlanRecord:
    old = msgspec.json.decode(text, type=_Plan1)
    only = document.FilterRecord(
        [0], list(old.topology.hosts), (0, DIRECTION_RANKS), old.initial_rank
    )
    tables = {
        name: document.converted(
            document.TablesRecord,
            held,
            counters={rank: (rule,) for rank, rule in held.counters.items()},
        )
        for name, held in old.tables.items()
    }
    return document.PlanRecord(
        old.format,
        document.VERSION,
        old.summary,
        old.topology,
        document.PolicyRecord([old.policy.acl], notices=old.policy.notices),
        old.header,
        [only],
        old.survives_link_failure,
        old.destinations,
        tables,
        old.steering,
    )


DECODERS = {
    1: _from_version_1,
    document.VERSION: msgspec.json.Decoder(document.PlanRecord).decode,
}
