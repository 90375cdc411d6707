"""Numbers and addresses, read strictly."""

import math
import re
from contextlib import suppress
from ipaddress import IPv6Address

from p4prism.model.addresses import V6, Prefix, family_of
from p4prism.model.errors import InputError

_DOTTED = re.compile(r"(\d{1,3})\.(\d{1,3})\.(\d{1,3})\.(\d{1,3})", re.ASCII)
_COLONS = re.compile(r"[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*")
_NUMBER = re.compile(r"\d{1,20}|0[xX][0-9a-fA-F]{1,16}", re.ASCII)
_DECIMAL = re.compile(r"\+?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_MAC = re.compile(r"([0-9a-f]{2}[:-]){5}[0-9a-f]{2}|([0-9a-f]{4}\.){2}[0-9a-f]{4}", re.IGNORECASE)


def quoted(text: str) -> str:
    """Some of the user's text, safe to put in a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_address(text: str) -> bool:
    return _DOTTED.fullmatch(text) is not None or _COLONS.fullmatch(text) is not None


def parse_number(text: str, what: str, highest: int, lowest: int = 0) -> int:
    if is_number(text):
        number = int(text, 16 if text[:2].lower() == "0x" else 10)
        if lowest <= number <= highest:
            return number
    raise InputError(f"{quoted(text)} is not a valid {what}; give {lowest} to {highest}")


def parse_amount(text: str, what: str, lowest: float = 0, highest: float = 1e15) -> float:
    amount = float(text) if _DECIMAL.fullmatch(text) else math.nan
    if not lowest <= amount <= highest:
        raise InputError(f"{quoted(text)} is not a valid {what}; give {lowest:g} to {highest:g}")
    return amount


def parse_weight(text: str) -> float:
    return parse_amount(text, "weight", 0.001, 1e8)


def parse_name(text: str) -> str:
    if not text or len(text) > 200 or not text.isprintable():
        raise InputError(f"{quoted(text)} cannot be a name; use 1 to 200 printable characters")
    return text


def parse_address(text: str) -> int:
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
    """Read `10.0.1.0/24` or one address. Unless `exact`, host bits are cleared, not refused."""
    written, slash, digits = text.partition("/")
    address = parse_address(written)
    bits = family_of(address).bits
    length = parse_number(digits, "prefix length", bits) if slash else bits
    prefix = Prefix(address >> bits - length << bits - length, length)
    if exact and prefix.address != address:
        raise InputError(f"{text} has host bits set; write {prefix}, or {written}/{bits}")
    return prefix


def parse_mac(text: str) -> int:
    if not _MAC.fullmatch(text):
        raise InputError(f"{quoted(text)} is not a MAC address; write it like 02:00:00:00:01:01")
    return int(re.sub(r"[:.-]", "", text), 16)


def format_mac(mac: int) -> str:
    return mac.to_bytes(6, "big").hex(":")
