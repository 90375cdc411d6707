"""The headers that carry a packet's path and ranks, as p4src/path_header.p4 lays them out."""

import zlib
from typing import NamedTuple

from p4prism.model.packet import Packet

RANK_BITS = 21
STEERING_GROUP_HOSTS = 128  # a steering entry can name any of the senders in one such group
REWRITE_BITS = 17
MAX_LABEL_BITS = 16  # one label; the width of the label table's key


class PathHeader(NamedTuple):
    name: str
    code: int
    label_bits: int
    max_hops: int
    added_bytes: int

    def holds(self, label_bits: int, hops: int) -> bool:
        return label_bits <= self.label_bits and hops <= self.max_hops


_TUNNEL_FIXED_BYTES = 9

INLINE = PathHeader("inline", 0, 32, 63, 0)
TUNNELS = tuple(
    PathHeader(f"tunnel{bits}", code, bits, 255, _TUNNEL_FIXED_BYTES + bits // 8)
    for code, bits in enumerate((32, 64, 128, 248), start=1)
)
# The others carry a second rank, or a mark and a rewrite; these carry all three.
WIDE_TUNNELS = tuple(
    PathHeader(f"wide{t.label_bits}", t.code | 8, t.label_bits, t.max_hops, t.added_bytes + 3)
    for t in TUNNELS
)
PATH_HEADERS = {header.name: header for header in (INLINE, *TUNNELS, *WIDE_TUNNELS)}


def group_member(packet: Packet, members: int) -> int:
    """Which path of a group the ingress picks for an unfragmented packet's flow."""
    _, _, bits, _, ones, *_ = packet.family
    flow = ((packet.src & ones) << bits | packet.dst & ones) << 40 | packet.proto << 32
    flow |= packet.sport << 16 | packet.dport
    return zlib.crc32(flow.to_bytes(bits // 4 + 5, "big")) % members
