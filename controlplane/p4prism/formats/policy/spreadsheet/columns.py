"""Finds a sheet's header, and what each of its columns holds."""

import csv
import re
from enum import Enum
from typing import NamedTuple

from p4prism.formats.syntax.text import numbered_lines

_DELIMITERS = ",;\t|"
_LINES_SEARCHED = 200


class Column(Enum):
    """What a column holds, with its headings in lower case and without spaces or marks."""

    ACTION = r"(rule|firewall)?(action|verdict|decision|disposition|access|policy|target)|" + (
        r"(permit|allow|accept)(or)?(deny|block|drop)"
    )
    PROTOCOL = r"(ip|l4|transport)?(protocols?|proto|prot)|transport|tcp(or)?udp"
    SOURCE = (
        r"(sources?|src|from)(ip)?(s|addr|address|addresses|net|network|subnet|cidr|host|range)?"
    )
    DESTINATION = (
        r"(destinations?|dest|dst|to|target)(ip)?"
        r"(s|addr|address|addresses|net|network|subnet|cidr|host|range)?"
    )
    SOURCE_MASK = r"(source|src)(subnet|net)?(mask|wildcard|wildcardmask|prefixlength)"
    DESTINATION_MASK = (
        r"(destination|dest|dst)(subnet|net)?(mask|wildcard|wildcardmask|prefixlength)"
    )
    SOURCE_PORT = r"(source|src|s)ports?(ranges?)?|spt"
    PORT = (
        r"(destination|dest|dst|d|target|service)?ports?(ranges?|numbers?|no)?|dpt"
        r"|(protocol|proto|service)(and|or)?ports?|ports?(and|or)?(protocol|service)"
    )
    SERVICE = r"services?(name)?"
    ICMP_TYPE = r"icmp(type)?"
    ICMP_CODE = r"icmpcode"
    FLAGS = r"(tcp)?flags"
    DSCP = r"dscp"
    ENABLED = r"enabled?|active|status"
    DISABLED = r"disabled?|inactive"
    LOG = r"log|logging|logged|count|counter|track"
    ORDER = r"|(rule|line)?(seq|sequence|order|priority|position|no|nr|num|number)(no|number)?|line"
    ACL = r"(acl|accesslist|filter)(name)?"
    REMARK = r"(rule)?(name|description|desc|comments?|remarks?|notes?|purpose|reason)|rule"
    NOTE = (
        r"(rule)?id|owner|author|contact|hits|hitcount|(business)?justification"
        r"|(change)?(ticket|request|reference|ref)(id|no|number)?|change"
        r"|request[eo]r|approver|(requested|approved|created|added|modified|reviewed)(by|on|date)?"
        r"|date(added|created|modified)?|last(modified|reviewed|updated|hit)"
    )
    UNKNOWN = r".*"


_CONDITIONS = {Column.SOURCE, Column.DESTINATION, Column.PROTOCOL, Column.PORT, Column.SERVICE}


class Header(NamedTuple):
    """The row of headings: its line, what separates its cells, and what each column holds."""

    line: int
    delimiter: str
    headings: list[str]
    columns: list[Column]


def column_of(heading: str) -> Column:
    """A heading that starts with `#` marks a column of notes; `#` alone numbers the rows."""
    heading = heading.strip()
    if not heading:
        return Column.UNKNOWN
    if heading.startswith("#") and heading != "#":
        return Column.NOTE
    letters = re.sub(r"\(.*?\)|[\W_]", "", heading.lower())
    if not letters and heading != "#":
        return Column.UNKNOWN
    column = next(column for column in Column if re.fullmatch(column.value, letters))
    return _qualified(column, " ".join(re.findall(r"\((.*?)\)", heading.lower())).strip())


def _qualified(column: Column, bracketed: str) -> Column:
    """Words in brackets are a hint to whoever fills the sheet, unless they change the meaning."""
    if column is Column.PORT and re.fullmatch(r"source|src|from", bracketed):
        return Column.SOURCE_PORT
    is_port = column in (Column.PORT, Column.SOURCE_PORT, Column.SERVICE)
    if is_port and re.fullmatch(r"(tcp|udp|sctp)( only)?", bracketed):
        return Column.UNKNOWN
    if (is_port or column in _CONDITIONS) and re.match(r"not\b|except|exclud|negat", bracketed):
        return Column.UNKNOWN
    return column


def find_header(text: str) -> Header | None:
    """The first row that has headings for at least two conditions, or an action and one."""
    for number, line in numbered_lines(text):
        if number > _LINES_SEARCHED:
            break
        for delimiter in (mark for mark in _DELIMITERS if mark in line and len(line) < 10_000):
            headings = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            columns = [column_of(heading) for heading in headings]
            has_ends = {Column.SOURCE, Column.DESTINATION}.issubset(columns)
            if has_ends or (Column.ACTION in columns and _CONDITIONS.intersection(columns)):
                return Header(number, delimiter, [h.strip() for h in headings], columns)
    return None
