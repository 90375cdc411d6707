"""Sets of packet headers, as binary decision diagrams."""

from collections.abc import Iterable
from functools import reduce
from operator import or_

from oxidd.bcdd import BCDDFunction, BCDDManager

from p4prism.model.addresses import ADDRESS_BITS
from p4prism.model.packet import IPV4, TRANSPORT_FIELDS
from p4prism.model.ternary import Match, range_prefixes

MAX_NODES = 1 << 26

Headers = BCDDFunction


class Space:
    """Variable 0 is the header's highest bit."""

    def __init__(self) -> None:
        self._manager = BCDDManager(MAX_NODES, 1 << 18, 1)
        self._manager.add_vars(IPV4.width)
        self.nothing, self.everything = self._manager.false(), self._manager.true()
        self._size = (IPV4.width + 7) // 8
        self._octets: dict[tuple[int, int, int], Headers] = {}
        self.real_packets = self._real_packets()

    def of(self, match: Match) -> Headers:
        headers = self.everything
        values, masks = (part.to_bytes(self._size, "little") for part in match)
        for byte, mask in enumerate(masks):
            if mask:
                key = (byte, values[byte], mask)
                if key not in self._octets:
                    self._octets[key] = self._octet(*key)
                headers = self._octets[key] & headers
        return headers

    def _octet(self, byte: int, value: int, mask: int) -> Headers:
        headers = self.everything
        for bit in range(8):
            if mask >> bit & 1:
                variable = self._manager.var(IPV4.width - 1 - 8 * byte - bit)
                headers &= variable if value >> bit & 1 else ~variable
        return headers

    def union(self, parts: Iterable[Headers]) -> Headers:
        return reduce(or_, parts, self.nothing)

    def addresses(self, field: str, runs: Iterable[tuple[int, int]]) -> Headers:
        return self.union(map(self.of, address_matches(field, runs)))

    def example(self, headers: Headers, filler: int = 0) -> int | None:
        """One header of the set, with its free bits taken from `filler`; None if it is empty."""
        cube = headers.pick_cube()
        if cube is None:
            return None
        value = int("".join(["1" if bit else "0" for bit in cube]), 2)
        if filler:
            value |= filler & int("".join(["1" if bit is None else "0" for bit in cube]), 2)
        return value

    def _equals(self, field: str, value: int) -> Headers:
        return self.of(IPV4.place(field, Match(value, IPV4.ones(field))))

    def _real_packets(self) -> Headers:
        """The headers that the parser can produce: a field that a packet lacks is 0."""
        headers = self.everything
        for field, protocols in TRANSPORT_FIELDS.items():
            present = self.union(self._equals("proto", protocol) for protocol in protocols)
            headers &= (present & self._equals("fragment", 0)) | self._equals(field, 0)
        return headers


def address_matches(field: str, runs: Iterable[tuple[int, int]]) -> list[Match]:
    return [IPV4.place(field, part) for run in runs for part in range_prefixes(*run, ADDRESS_BITS)]
