"""Judges single packets by a policy's ACLs, fast enough for a controller."""

from typing import NamedTuple

from p4prism.model.packet import Packet
from p4prism.model.policy import Policy
from p4prism.ternary.index import MatchIndex
from p4prism.ternary.match import Match, lowest_bit


class Verdict(NamedTuple):
    permit: bool
    rule: int | None  # the one that denies, or else the last that permits; None for a default


class Classifier:
    def __init__(self, policy: Policy) -> None:
        self._policy, self._indexes = policy, dict[int, MatchIndex]()

    def verdict(self, packet: Packet, sender: str, receiver: str) -> Verdict:
        policy, header, deciding = self._policy, Match(packet.header, -1), None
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
