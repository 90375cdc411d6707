"""Clauses and matches as the short, readable text that plans hold.

A clause is `field=span,span field=span`. A span is `VALUE`, `LOW-HIGH`, `VALUE/LENGTH`
or `VALUE&MASK`; addresses are written as usual.
"""

from functools import lru_cache

from p4prism.formats.syntax.values import parse_address, parse_number, quoted
from p4prism.model.addresses import V4, V6, family_of, format_address
from p4prism.model.conditions import Clause, Condition, Span
from p4prism.model.errors import InputError
from p4prism.model.services import SERVICE_KEY
from p4prism.ternary.match import Match

_ADDRESS_FIELDS = {field: family for family in (V4, V6) for field in (family.src, family.dst)}
_PLACES = [(field, shift, SERVICE_KEY.ones(field)) for field, shift in SERVICE_KEY.shifts.items()]


def format_clause(clause: Clause) -> str:
    return " ".join(map(_format_condition, clause))


def parse_clause(text: str) -> Clause:
    return tuple(map(_parse_condition, text.split()))


def format_match(match: Match) -> str:
    words = []
    for field, shift, ones in _PLACES:
        if mask := match.mask >> shift & ones:
            words.append(_format_masked(field, match.value >> shift & ones, mask))
    return " ".join(words)


def parse_match(text: str) -> Match:
    value = mask = 0
    for word in text.split():
        part = _parse_masked(word)
        if mask & part.mask:
            raise InputError(f"{quoted(text)} tests one field twice")
        value, mask = value | part.value, mask | part.mask
    return Match(value, mask)


@lru_cache(maxsize=1 << 16)
def _format_masked(field: str, value: int, mask: int) -> str:
    return _format_condition(Condition.masked(field, value, mask))


@lru_cache(maxsize=1 << 16)
def _parse_masked(word: str) -> Match:
    field, spans = _parse_condition(word)
    if len(spans) != 1 or spans[0].low != spans[0].high:
        raise InputError(f"{quoted(word)} is not a ternary match")
    return SERVICE_KEY.place(field, Match(spans[0].low, spans[0].mask))


@lru_cache(maxsize=1 << 16)
def _format_condition(condition: Condition) -> str:
    field, ones = condition.field, SERVICE_KEY.ones(condition.field)

    def number(value: int) -> str:
        family = _ADDRESS_FIELDS.get(field)
        return format_address(family.first | value) if family else str(value)

    def span(low: int, high: int, mask: int) -> str:
        free = mask ^ ones
        if not free:
            return number(low) if low == high else f"{number(low)}-{number(high)}"
        return number(low) + (f"&{number(mask)}" if free & free + 1 else f"/{mask.bit_count()}")

    return f"{field}={','.join(span(*item) for item in condition.spans)}"


@lru_cache(maxsize=1 << 16)
def _parse_condition(word: str) -> Condition:
    field, _, listing = word.partition("=")
    if field not in SERVICE_KEY.widths:
        raise InputError(f"unknown field {quoted(field)}")
    ones = SERVICE_KEY.ones(field)

    def number(text: str) -> int:
        if field not in _ADDRESS_FIELDS:
            return parse_number(text, field, ones)
        if family_of(address := parse_address(text)) is not _ADDRESS_FIELDS[field]:
            raise InputError(f"{quoted(word)} has an address of the wrong family")
        return address & ones

    def span(text: str) -> Span:
        if "-" in text:
            low, _, high = text.partition("-")
            return Span(number(low), number(high), ones)
        value, separator, rest = text.partition("/" if "/" in text else "&")
        mask = ones
        if separator == "/":
            mask ^= ones >> parse_number(rest, "prefix length", SERVICE_KEY.widths[field])
        elif separator:
            mask = number(rest)
        if number(value) & ~mask:
            raise InputError(f"{quoted(word)} has bits outside its mask")
        return Span(number(value), number(value), mask)

    return Condition(field, tuple(map(span, listing.split(","))) if listing else ())
