"""Turns the rows of a sheet into rules."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import NamedTuple

from p4prism.formats.policy import clauses
from p4prism.formats.policy.source import (
    PolicySource,
    ReadOptions,
    Remarks,
    rules_that_set_families,
)
from p4prism.formats.policy.spreadsheet import cells
from p4prism.formats.policy.spreadsheet.columns import Column, find_header
from p4prism.formats.policy.values import parse_bounds, parse_flags
from p4prism.formats.syntax import names
from p4prism.formats.syntax.text import located, numbered_lines
from p4prism.formats.syntax.values import quoted
from p4prism.model.addresses import FAMILIES, V4, Family
from p4prism.model.conditions import Clause, Condition, EntryBudget, Span
from p4prism.model.errors import InputError
from p4prism.model.packet import EXTENSION_HEADERS, HEADER
from p4prism.model.policy import Acl, Policy, Rule

_MAY_REPEAT = (Column.REMARK, Column.NOTE, Column.UNKNOWN, Column.ORDER)
_MASKS = {Column.SOURCE: Column.SOURCE_MASK, Column.DESTINATION: Column.DESTINATION_MASK}
_PING = ("ping", "echo-request")
_HOLDS_A_VALUE = re.compile(r"\d\.\d+\.\d|::|\b(any|tcp|udp|icmp)\b", re.IGNORECASE)


class _Row(NamedTuple):
    """A row that holds a rule. A column that the sheet lacks has no cell."""

    line: int
    text: str
    cells: dict[Column, str]


class SpreadsheetSource(PolicySource):
    """One rule a row, in the order of the rows, above a default that denies."""

    def __init__(self, text: str, file: str, options: ReadOptions) -> None:
        # Word processors and web pages bring their own spaces and dashes.
        text = text.translate(str.maketrans("\xa0\u202f\u2013\u2014", "  --"))
        super().__init__(text, file, options)
        if (header := find_header(text)) is None:
            problem = "has no header; add a row like action,protocol,source,destination,port"
            raise InputError(problem, file, 1)
        self._header = header
        self._check_header()
        self._rows: dict[str, list[_Row]] = {}
        for row in self._read_rows():
            self._rows.setdefault(row.cells.get(Column.ACL, ""), []).append(row)
        if not self._rows:
            raise InputError("has no rule under its header; add one", file, header.line)
        if Column.ACL in header.columns and "" in self._rows:
            raise InputError("this row names no ACL; fill that cell", file, self._rows[""][0].line)

    @staticmethod
    def recognises(text: str) -> bool:
        header = find_header(text)
        if header is None:
            return False
        # A comment or a remark in some config may happen to list the same words.
        first = header.headings[0].lower()
        return not re.match(r"[!{]|# \w|- |.*:|.*\b(remark|description) ", first)

    def names(self) -> Mapping[str, int]:
        return {name: rows[0].line for name, rows in self._rows.items()}

    def remarks(self, name: str) -> Mapping[int, Remarks]:
        return {
            row.line: Remarks(
                above=(row.cells[Column.REMARK],) if row.cells.get(Column.REMARK) else (),
                log="log",
                reject=row.cells[Column.ACTION].lower() == "reject",
            )
            for row in self._rows[name]
        }

    def acl(self, name: str) -> Policy:
        """It judges the families of the addresses that it names, or else IPv4."""
        self._check_order(self._rows[name])
        rows = [row for row in self._rows[name] if self._is_enabled(row)]
        named_on = {row.line: self._families(row) for row in rows}
        named = {family for families in named_on.values() for family in families}
        tables: dict[Family, list[Rule]] = {f: [] for f in FAMILIES if f in (named or {V4})}
        budget = EntryBudget()
        for row in rows:
            with located(self.file, row.line):
                permit = cells.parse_action(row.cells[Column.ACTION])
                logging = row.cells.get(Column.LOG, "")
                counted = not cells.is_open(logging) and cells.parse_flag(logging)
                matches = {family: self._matched(row, family) for family in tables}
                if not any(matches.values()):
                    raise InputError(
                        "no packet is like this; check its protocol, ports and families"
                    )
                for family, matched in matches.items():
                    budget.spend(matched)
                    if matched:
                        rule = Rule(tuple(matched), permit, row.line, row.text, counted)
                        tables[family].append(rule)
        line = self._header.line
        every_rule = tuple(rule for rules in tables.values() for rule in rules)
        naming = {f: [rule for rule in every_rule if f in named_on[rule.line]] for f in FAMILIES}
        groups = (*rules_that_set_families(naming), every_rule)  # with no row there is no ACL
        acls = tuple(
            Acl(tuple(rules), False, name, self.file, family, line=line, keep_one_of=groups)
            for family, rules in tables.items()
        )
        notices = []
        if unsaid := [row.line for row in rows if _names_no_protocol(row)]:
            others = f", as in {len(unsaid) - 1} more" if len(unsaid) > 1 else ""
            notices.append(
                f"{self.file}:{unsaid[0]}: a port has no protocol in this row{others},"
                " so it is that of TCP, UDP and SCTP; write it like tcp/443 for one"
            )
        if not all(acl.rules and acl.rules[-1].clauses == ((),) for acl in acls):
            notices.append(f"{self.file}: what no row matches is denied")
        return Policy(acls, notices=tuple(notices))

    def _check_header(self) -> None:
        header = self._header
        for number, line in numbered_lines(self.text):
            if number < header.line and _looks_like_rule(line):
                problem = "this looks like a rule, above the header; move it below"
                raise InputError(problem, self.file, number)
        if Column.ACTION not in header.columns:
            problem = "no column says whether to permit or deny; add one named `action`"
            raise InputError(problem, self.file, header.line)
        first: dict[Column, str] = {}
        for heading, column in zip(header.headings, header.columns, strict=True):
            if column in first and column not in _MAY_REPEAT:
                problem = f"{quoted(first[column])} and {quoted(heading)} name the same thing"
                remedy = "start one with `#` to make it a note"
                raise InputError(f"{problem}; {remedy}", self.file, header.line)
            first[column] = heading
        for address, mask in _MASKS.items():
            if mask in first and address not in first:
                problem = f"{quoted(first[mask])} has no column of addresses; add one"
                raise InputError(problem, self.file, header.line)

    def _read_rows(self) -> Iterator[_Row]:
        header = self._header
        body = io.StringIO(self.text.split("\n", header.line - 1)[-1])
        reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True, strict=True)
        line = header.line
        try:
            for raw in reader:
                values = [value.strip() for value in raw]
                with located(self.file, line):
                    if values != header.headings and not self._holds_no_rule(values):
                        yield self._row(line, values)
                line = header.line + reader.line_num
        except csv.Error as error:
            raise InputError(f"invalid CSV ({error}); check its quotes", self.file, line) from None

    def _holds_no_rule(self, values: list[str]) -> bool:
        """An empty row, a comment, a ruled line, or the title of a section."""
        filled = [(at, value) for at, value in enumerate(values) if value.strip("-:= ")]
        if not filled or (filled[0][0] == 0 and re.match(r"#(?!\d+$)", values[0])):
            return True
        position, title = filled[0]
        if len(filled) > 1 or position >= len(self._header.columns):
            return False
        column = self._header.columns[position]
        if column is Column.ACTION and get_close_matches(title.lower(), cells.PERMITS):
            return False
        may_hold_titles = (Column.ACTION, Column.ACL, Column.ORDER, Column.REMARK, Column.NOTE)
        return column in may_hold_titles and not _looks_like_rule(title)

    def _row(self, line: int, values: list[str]) -> _Row:
        header = self._header
        if any(values[len(header.columns) :]):
            problem = f"this row has {len(values)} cells, and the header {len(header.columns)}"
            raise InputError(f"{problem}; put a list in quotes")
        values = values + [""] * (len(header.columns) - len(values))
        found: dict[Column, str] = {}
        for heading, column, value in zip(header.headings, header.columns, values, strict=False):
            if column is Column.UNKNOWN and not cells.is_open(value):
                raise InputError(
                    f"the column {quoted(heading)} is not understood, and {quoted(value)} might"
                    " narrow this rule; give it a plain heading, such as `source` or `port`, or"
                    " if it only holds notes, start its heading with `#`"
                )
            if column is Column.REMARK and found.get(column):
                found[column] += f": {value}" if value else ""
            else:
                found.setdefault(column, value)
                found[column] = found[column] or value
        return _Row(line, " ".join(" ".join(values).split()), found)

    def _check_order(self, rows: list[_Row]) -> None:
        """A sheet that was sorted by another column no longer shows which rule comes first."""
        highest = -1.0
        for row in rows:
            if re.fullmatch(r"\d+(\.\d+)?", number := row.cells.get(Column.ORDER, "")):
                if float(number) < highest:
                    problem = f"rule {number} stands below a higher number; sort the rows"
                    raise InputError(problem, self.file, row.line)
                highest = float(number)

    def _is_enabled(self, row: _Row) -> bool:
        with located(self.file, row.line):
            if row.cells.get(Column.DISABLED) and cells.parse_flag(row.cells[Column.DISABLED]):
                return False
            return cells.parse_flag(row.cells.get(Column.ENABLED, "yes"))

    def _addresses(self, row: _Row, column: Column) -> list[tuple[Family | None, Span]]:
        cell = row.cells.get(column, "any")
        mask = row.cells.get(_MASKS[column], "")
        if not cells.is_open(mask):
            if len(cells.listed(cell)) > 1:
                raise InputError("one mask stands beside several addresses; write each as a prefix")
            cell = f"{cell}/{mask.removeprefix('/')}"
        return cells.parse_address_cell(cell, self.options.topology)

    def _families(self, row: _Row) -> set[Family]:
        with located(self.file, row.line):
            return {family for end in _MASKS for family, _ in self._addresses(row, end) if family}

    def _matched(self, row: _Row, family: Family) -> list[Clause]:
        """Empty if the row's addresses are of the other family."""
        conditions: list[Condition] = []
        for column, field in ((Column.SOURCE, family.src), (Column.DESTINATION, family.dst)):
            spans = [span for own, span in self._addresses(row, column) if own in (None, family)]
            conditions.append(Condition(field, tuple(dict.fromkeys(spans))))
        protocols = cells.parse_protocols(_protocol_cell(row), family)
        if protocols is not None:
            if (
                family.ipv6
                and set(protocols) & set(EXTENSION_HEADERS)
                and all(condition.spans for condition in conditions)
            ):
                raise InputError(
                    "in IPv6 that protocol is an extension header; name IPv4 addresses"
                )
            conditions.append(clauses.of_values("proto", protocols))
        conditions += _other_conditions(row, family)
        ports = _destination_ports(row)
        matched = clauses.intersection([tuple(conditions)], _services(ports, "dport", family))
        source_ports = _services(row.cells.get(Column.SOURCE_PORT, ""), "sport", family)
        return clauses.intersection(matched, source_ports)


def _looks_like_rule(text: str) -> bool:
    words = set(re.findall(r"[a-z]+", text.lower()))
    return bool(words & cells.PERMITS.keys() and _HOLDS_A_VALUE.search(text)) or bool(
        re.fullmatch(r"[\d./]{7,}", text)
    )


def _destination_ports(row: _Row) -> str:
    """The cell that gives them. Beside a port, the service is only its label."""
    ports = row.cells.get(Column.PORT, "")
    return row.cells.get(Column.SERVICE, "") if cells.is_open(ports) else ports


def _protocol_cell(row: _Row) -> str:
    """Where it is open, the service beside a port may give the protocol, as `UDP` does."""
    cell = row.cells.get(Column.PROTOCOL, "")
    has_port = not cells.is_open(row.cells.get(Column.PORT, ""))
    if has_port and (cells.is_open(cell) or cell.lower() == "ip"):
        return cells.protocols_in_label(row.cells.get(Column.SERVICE, "")) or cell
    return cell


def _names_no_protocol(row: _Row) -> bool:
    """Whether it has a port, such as `https`, and leaves open which protocol's it is."""
    ports = _destination_ports(row)
    if _protocol_cell(row) or ports.lower() in _PING:
        return False
    return any(service.ports and not service.protocol for service in cells.parse_services(ports))


def _services(cell: str, field: str, family: Family) -> list[Clause]:
    """One clause for each protocol that the cell names, with all its ports as one set."""
    if cell.lower() in _PING:
        echo = Condition.equal("icmp_type", names.icmp_types(family)["echo"])
        return [clauses.on_transport(echo, family)]
    by_protocol: dict[str, list[clauses.Bounds | None]] = {}
    for protocol, ports in cells.parse_services(cell):
        by_protocol.setdefault(protocol or "", []).append(ports)
    alternatives = []
    for protocol, listed in by_protocol.items():
        numbers = cells.parse_protocols(protocol, family)
        clause: Clause = () if numbers is None else (clauses.of_values("proto", numbers),)
        ranges = [ports for ports in listed if ports and ports[0] <= ports[1]]
        if None not in listed and (0, HEADER.ones(field)) not in ranges:
            clause += clauses.on_transport(clauses.of_ranges(field, ranges), family)
        alternatives.append(clause)
    return alternatives


def _other_conditions(row: _Row, family: Family) -> Iterator[Condition]:
    numeric: tuple[tuple[Column, str, Mapping[str, int]], ...] = (
        (Column.ICMP_TYPE, "icmp_type", names.icmp_types(family)),
        (Column.ICMP_CODE, "icmp_code", {}),
        (Column.DSCP, "dscp", names.DSCPS),
    )
    for column, field, known in numeric:
        if not cells.is_open(cell := row.cells.get(column, "")):
            ranges = (parse_bounds(m, field, known, HEADER.ones(field)) for m in cells.listed(cell))
            condition = clauses.of_ranges(field, ranges)
            yield from (condition,) if field == "dscp" else clauses.on_transport(condition, family)
    if not cells.is_open(cell := row.cells.get(Column.FLAGS, "")):
        yield from clauses.on_transport(Condition("tcp_flags", tuple(parse_flags(cell))), family)
