"""Counters, meters and hashes."""

import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

GREEN, YELLOW, RED = range(3)


@dataclass(slots=True)
class Counter:
    """A count of packets and of their bytes."""

    packets: int = 0
    bytes: int = 0

    def count(self, size: int) -> None:
        """Count one packet of `size` bytes."""
        self.packets += 1
        self.bytes += size


class Rates(NamedTuple):
    """A meter's committed and peak rates, each with its burst."""

    cir: int
    cburst: int
    pir: int
    pburst: int


class Meter:
    """Two rates, three colours (RFC 2698), colour-blind. With no rates, all is green."""

    def __init__(self, rates: Rates | None = None) -> None:
        self.rates = rates
        self._committed = float(rates.cburst if rates else 0)
        self._peak = float(rates.pburst if rates else 0)
        self._refilled = time.monotonic()

    def mark(self, amount: int) -> int:
        """A packet's colour. It takes `amount` from the buckets that have that much."""
        if self.rates is None:
            return GREEN
        now = time.monotonic()
        elapsed = now - self._refilled
        self._refilled = now
        self._committed = min(self.rates.cburst, self._committed + elapsed * self.rates.cir)
        self._peak = min(self.rates.pburst, self._peak + elapsed * self.rates.pir)
        if self._peak < amount:
            return RED
        self._peak -= amount
        if self._committed < amount:
            return YELLOW
        self._committed -= amount
        return GREEN


def _internet_checksum(data: bytes) -> int:
    # A ones' complement sum of 16-bit words is the whole number modulo 2^16 - 1.
    number = int.from_bytes(data + b"\0" * (len(data) % 2))
    return 0xFFFF - ((number - 1) % 0xFFFF + 1 if number else 0)


HASHES: dict[str, Callable[[bytes], int]] = {"crc32": zlib.crc32, "csum16": _internet_checksum}
