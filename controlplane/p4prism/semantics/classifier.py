"""Judges single packets by a policy's ACLs, fast enough for a controller."""

from typing import NamedTuple

from p4prism.model.packet import Packet
from p4prism.model.policy import Policy
from p4prism.ternary.index import MatchIndex
from p4prism.ternary.match import Match, lowest_bit


class Verdict(NamedTuple):
    """What the ACLs decide for one packet."""

    permit: bool
    rule: int | None  # the one that denies, or else the last that permits; None for a default


class Classifier:
    """A policy's ACLs, each indexed when a packet first meets it."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._indexes: dict[int, MatchIndex] = {}

    def verdict(self, packet: Packet, sender: str, receiver: str) -> Verdict:
        """The verdict for a packet between two hosts, given by name."""
        policy = self._policy
        header = Match(packet.header, mask=-1)
        deciding = None
        for acl in policy.on_the_way(packet.family, sender, receiver):
            rows, default = policy.table((acl,))
            if acl not in self._indexes:
                self._indexes[acl] = MatchIndex([row.match for row in rows])
            hits = self._indexes[acl].containing(header)
            rule = rows[lowest_bit(hits)].rules[0] if hits else None
            if not (default.permit if rule is None else policy.rules[rule][1].permit):
                return Verdict(False, rule)
            deciding = deciding if rule is None else rule
        return Verdict(True, deciding)
