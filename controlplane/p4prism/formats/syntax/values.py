"""Numbers and addresses, read strictly."""

import math
import re
from contextlib import suppress
from ipaddress import IPv6Address

from p4prism.model.addresses import V4, V6, Prefix, family_of
from p4prism.model.errors import InputError

MAX_NAME_LENGTH = 200
NAME_RULE = f"use 1 to {MAX_NAME_LENGTH} printable characters"

_LONGEST_QUOTE = 60
_LOWEST_WEIGHT = 0.001
_HIGHEST_WEIGHT = 1e8
_DOTTED = re.compile(r"(\d{1,3})\.(\d{1,3})\.(\d{1,3})\.(\d{1,3})", re.ASCII)
_WITH_NETMASK = re.compile(r"([\d.]+)(\s+)(\d+\.[\d.]+)")
_COLONS = re.compile(r"[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*")
_NUMBER = re.compile(r"\d{1,20}|0[xX][0-9a-fA-F]{1,16}", re.ASCII)
_DECIMAL = re.compile(r"\+?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_MAC = re.compile(r"([0-9a-f]{2}[:-]){5}[0-9a-f]{2}|([0-9a-f]{4}\.){2}[0-9a-f]{4}", re.IGNORECASE)


def quoted(text: str) -> str:
    """Some of the user's text, safe to put in a message."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "...")


def is_number(text: str) -> bool:
    """Whether it is a whole number, in decimal or with `0x`."""
    return _NUMBER.fullmatch(text) is not None


def is_address(text: str) -> bool:
    """Whether it has the shape of an IPv4 or IPv6 address, valid or not."""
    return _DOTTED.fullmatch(text) is not None or _COLONS.fullmatch(text) is not None


def parse_number(text: str, what: str, highest: int, lowest: int = 0) -> int:
    """A whole number within bounds. `what` names it in the error."""
    if _NUMBER.fullmatch(text):
        number = int(text, 10 if text.isdigit() else 16)
        if lowest <= number <= highest:
            return number
    raise InputError(f"{quoted(text)} is not a valid {what}; give {lowest} to {highest}")


def parse_amount(text: str, what: str, lowest: float = 0, highest: float = 1e15) -> float:
    """A decimal number within bounds. `what` names it in the error."""
    amount = float(text) if _DECIMAL.fullmatch(text) else math.nan
    if not lowest <= amount <= highest:
        raise InputError(f"{quoted(text)} is not a valid {what}; give {lowest:g} to {highest:g}")
    return amount


def with_decimal_point(number: str, delimiter: str) -> str:
    """A spreadsheet's number with a point as its decimal mark, where a comma can only be one."""
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}" if delimiter == ";" else r"[1-9]\d{0,2},\d{3}", number):
        raise InputError(f"{number} could be thousands or decimals; leave out the thousands mark")
    return number.replace(",", ".") if number.count(",") == 1 and "." not in number else number


def parse_weight(text: str) -> float:
    """The weight of a link or of an egress."""
    return parse_amount(text, "weight", _LOWEST_WEIGHT, _HIGHEST_WEIGHT)


def is_name(text: str) -> bool:
    """Whether it may name a switch, a host, an ACL or a service."""
    return 0 < len(text) <= MAX_NAME_LENGTH and text.isprintable()


def parse_name(text: str) -> str:
    """The text itself, if it may be a name."""
    if not is_name(text):
        raise InputError(f"{quoted(text)} cannot be a name; {NAME_RULE}")
    return text


def parse_address(text: str) -> int:
    """An IPv4 or IPv6 address, numbered as in `model.addresses`."""
    if dotted := _DOTTED.fullmatch(text):
        a, b, c, d = map(int, dotted.groups())
        if a | b | c | d < 256:
            return a << 24 | b << 16 | c << 8 | d
    if text.count(":") < 2:
        raise InputError(f"{quoted(text)} is not an IPv4 address; write it like 10.0.1.5")
    with suppress(ValueError):
        if "%" not in text:
            return V6.first | int(IPv6Address(text))
    raise InputError(f"{quoted(text)} is not an IPv6 address; write it like 2001:db8::5")


def parse_prefix(text: str, *, exact: bool = True) -> Prefix:
    """A prefix: `10.0.1.0/24`, one address, or an address and a netmask after a slash or space.

    Unless `exact`, host bits are cleared, not refused.
    """
    written, slash, mask = text.partition("/")
    if not slash and (spaced := _WITH_NETMASK.fullmatch(text)):
        written, slash, mask = spaced.groups()
    address = parse_address(written)
    bits = family_of(address).bits
    if not slash:
        length = bits
    elif "." in mask and bits == V4.bits:
        length = _netmask_length(mask)
    else:
        length = parse_number(mask, "prefix length", bits)
    host_bits = bits - length
    prefix = Prefix(address >> host_bits << host_bits, length)
    if exact and prefix.address != address:
        raise InputError(f"{text} has host bits set; write {prefix}, or {written}/{bits}")
    return prefix


def _netmask_length(text: str) -> int:
    mask = parse_address(text)
    length = mask.bit_count()
    if mask != V4.ones ^ (V4.ones >> length):
        raise InputError(f"{text} is not a netmask; write one like 255.255.255.0, or a length")
    return length


def parse_mac(text: str) -> int:
    """A MAC address, with colons, hyphens or Cisco's dots."""
    if not _MAC.fullmatch(text):
        raise InputError(f"{quoted(text)} is not a MAC address; write it like 02:00:00:00:01:01")
    return int(re.sub(r"[:.-]", "", text), 16)


def format_mac(mac: int) -> str:
    """A MAC address with colons."""
    return mac.to_bytes(6, "big").hex(":")
