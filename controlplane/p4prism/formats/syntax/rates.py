"""A meter's rate and burst. The unit is never guessed."""

import re

from p4prism.formats.syntax.values import quoted
from p4prism.model.errors import InputError
from p4prism.model.services import Meter

MAX_RATE = 1 << 40
MAX_BURST = (1 << 31) - 1
_FULL_FRAME = 1514

_AMOUNT = re.compile(r"(\d{1,15}(?:\.\d{1,9})?)\s*([kKMG]?)(\S+)", re.ASCII)
_PREFIXES = {"": 1, "k": 10**3, "K": 10**3, "M": 10**6, "G": 10**9}
# How many bytes one of each is; None counts packets.
_RATE_UNITS = {"bit/s": 1 / 8, "bps": 1 / 8, "B/s": 1, "packets/s": None, "pps": None}
_BURST_UNITS = {"bit": 1 / 8, "B": 1, "bytes": 1, "packets": None}


def _amount(
    text: str, units: dict[str, float | None], what: str, example: str, highest: int
) -> tuple[int, bool]:
    """A number of bytes or packets, and whether it is of bytes."""
    parts = _AMOUNT.fullmatch(text)
    if parts is None or parts[3] not in units:
        raise InputError(f"{quoted(text)} is not a {what} with its unit; write it like {example}")
    size = units[parts[3]]
    amount = round(float(parts[1]) * _PREFIXES[parts[2]] * (size or 1))
    if not 1 <= amount <= highest:
        raise InputError(f"a {what} must be 1 to {highest} bytes or packets; change {quoted(text)}")
    return amount, size is not None


def parse_meter(rate: str, burst: str | None) -> Meter:
    """A meter. Its burst is by default a tenth of a second's worth, and at least two frames."""
    each_second, in_bytes = _amount(
        rate, _RATE_UNITS, "rate", "10 Mbit/s or 500 packets/s", MAX_RATE
    )
    if burst is None:
        least = 2 * (_FULL_FRAME if in_bytes else 1)
        return Meter(each_second, min(max(each_second // 10, least), MAX_BURST), in_bytes)
    size, burst_in_bytes = _amount(burst, _BURST_UNITS, "burst", "64 kB or 20 packets", MAX_BURST)
    if burst_in_bytes != in_bytes:
        raise InputError("the rate and the burst must both be in packets, or both in bytes or bits")
    return Meter(each_second, size, in_bytes)
