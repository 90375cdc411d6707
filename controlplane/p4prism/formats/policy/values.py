"""Addresses, numbers and TCP flags, as a native policy or a spreadsheet writes them."""

import re
from collections.abc import Mapping

from p4prism.formats.policy.clauses import Bounds
from p4prism.formats.syntax import names
from p4prism.formats.syntax.values import (
    is_number,
    parse_address,
    parse_number,
    parse_prefix,
    quoted,
)
from p4prism.model.addresses import Family, Prefix, family_of
from p4prism.model.conditions import Span
from p4prism.model.errors import InputError, suggest

Addresses = tuple[Family | None, Span]  # the family of `any` is None


def prefix_addresses(prefix: Prefix) -> Addresses:
    """A prefix in the form that `parse_addresses` gives."""
    value, mask = prefix.match
    return prefix.family, Span(value, value, mask)


def parse_addresses(text: str) -> Addresses:
    """`any`, an address, a prefix with a length or a netmask, `FIRST-LAST` or `VALUE&MASK`."""
    if text.lower() == "any":
        return None, Span(0, 0, 0)
    parts = re.split(r"\s*([-&])\s*", text, maxsplit=1)
    if len(parts) == 1:
        return prefix_addresses(parse_prefix(text))
    left, mark, right = parts
    first = parse_address(left)
    second = parse_address(right)
    family = family_of(first)
    is_range = mark == "-"
    if family is not family_of(second) or (first > second if is_range else first & ~second):
        raise InputError(
            f"{quoted(text)} is backwards, of two families, or has bits outside its mask"
        )
    first &= family.ones
    second &= family.ones
    return family, Span(first, second, family.ones) if is_range else Span(first, first, second)


def named_number(text: str, what: str, known: Mapping[str, int], highest: int) -> int:
    """A number, or one of the names that are known, in any case."""
    if text.lower() in known:
        return known[text.lower()]
    if is_number(text) or not known or not text[:1].isalpha():
        return parse_number(text, what, highest)
    raise InputError(f"unknown {what} {quoted(text)}; {suggest(text.lower(), known)}")


def parse_bounds(text: str, what: str, known: Mapping[str, int], highest: int) -> Bounds:
    """A name, a number or `LOW-HIGH`, as a range."""
    ends = re.fullmatch(r"(\d+)\s*-\s*(\d+)", text)
    low = named_number(ends[1] if ends else text, what, known, highest)
    high = named_number(ends[2] if ends else text, what, known, highest)
    if low > high:
        raise InputError(f"the range {text} is backwards; put the lower end first")
    return low, high


def parse_flags(text: str) -> list[Span]:
    """`established`, or flags that must all hold, such as `syn -ack`."""
    if text.lower() == "established":
        return [Span(bit, bit, bit) for bit in (names.TCP_FLAGS["ack"], names.TCP_FLAGS["rst"])]
    value = mask = 0
    for word in text.lower().split() or [""]:
        bit = names.TCP_FLAGS.get(word[1:] if word.startswith(("+", "-")) else word, 0)
        if not bit or bit & mask:
            raise InputError(f"{quoted(text)} is not a set of TCP flags; write it like `syn -ack`")
        mask |= bit
        if not word.startswith("-"):
            value |= bit
    return [Span(value, value, mask)]
