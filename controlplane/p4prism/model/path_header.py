"""The headers that carry a packet's path and rank, as p4src/headers.p4 lays them out."""

import zlib
from typing import NamedTuple

from p4prism.model.packet import Packet

RANK_BITS = 21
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
PATH_HEADERS = {header.name: header for header in (INLINE, *TUNNELS)}


def group_member(packet: Packet, members: int) -> int:
    """Which path of a group the ingress picks for an unfragmented packet's flow."""
    flow = (packet.src << 32 | packet.dst) << 40 | packet.proto << 32
    flow |= packet.sport << 16 | packet.dport
    return zlib.crc32(flow.to_bytes(13, "big")) % members
