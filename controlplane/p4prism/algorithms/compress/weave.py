"""Bit weaving (Meiners, Liu and Torng): runs of rows become prefix tables, minimised exactly.

Where the masks of consecutive rows nest, some order of the columns makes every row a prefix.
The paper's last step, bit merging, is `aggregate_prefixes`.
"""

from collections.abc import Collection, Hashable, Iterator

from p4prism.ternary.index import MatchIndex, members
from p4prism.ternary.match import ANY, Match, Row, Table

_FALLS_THROUGH = object()  # the action of a header that the run leaves to later rows


def weave_bits(table: Table, protected: Collection[Hashable]) -> list[Row]:
    """An equivalent table that is no longer, with each run of nested rows minimised by itself."""
    woven: list[Row] = []
    for run in _nested_runs(table, protected):
        shortest = _minimise(ANY, run)[_FALLS_THROUGH] if len(run) > 1 else run
        woven += _with_sources(shortest, run) if len(shortest) < len(run) else run
    return woven


def _nested_runs(table: Table, protected: Collection[Hashable]) -> Iterator[list[Row]]:
    run: list[Row] = []
    masks: set[int] = set()
    for row in table:
        mask = row.match.mask
        nests = all(mask & other in (mask, other) for other in masks)
        if run and (not nests or row.action in protected or run[-1].action in protected):
            yield run
            run = []
            masks = set()
        run.append(row)
        masks.add(mask)
    if run:
        yield run


def _with_sources(rows: Table, run: Table) -> Iterator[Row]:
    """The new rows, each naming the rules that it stands for.

    They are as nearly in the run's order as their overlaps allow, so that an edit reorders few.
    """
    old, new = (MatchIndex([row.match for row in table]) for table in (run, rows))
    places: list[int] = []
    sourced = []
    for position, row in enumerate(rows):
        sources = [n for n in members(old.overlapping(row.match)) if run[n].action == row.action]
        above = members(new.overlapping(row.match, (1 << position) - 1))
        places.append(max([*sources[:1], *(places[other] for other in above)], default=0))
        rules = dict.fromkeys(rule for source in sources for rule in run[source].rules)
        sourced.append(row._replace(rules=tuple(rules)))
    return (sourced[position] for position in sorted(range(len(rows)), key=places.__getitem__))


def _minimise(region: Match, rows: Table) -> dict[Hashable, list[Row]]:
    """For each action that a wider row may supply, the fewest rows that put the region right.

    The entry for falling through relies on no wider row, so it serves under any action unless
    part of the region really falls through; then it is the only entry, and the caller knows
    that by its being alone.
    """
    if not rows:
        return {_FALLS_THROUGH: []}
    if rows[0].match.contains(region):
        return {rows[0].action: [], _FALLS_THROUGH: [Row(region, rows[0].action)]}
    open_masks = [row.match.mask & ~region.mask for row in rows]
    shared = min(filter(None, open_masks), key=int.bit_count)
    if all(open_masks):
        agreed = shared
        for row in rows:
            agreed &= ~(row.match.value ^ rows[0].match.value)
        if agreed:  # the rest of the region falls through, so skip straight to the rows
            narrower = region.narrowed(Match(rows[0].match.value & agreed, agreed))
            return {_FALLS_THROUGH: _minimise(narrower, rows)[_FALLS_THROUGH]}
    bit = 1 << shared.bit_length() - 1
    halves = (region.narrowed(Match(value, bit)) for value in (0, bit))
    low, high = (
        _minimise(half, [row for row in rows if row.match.overlaps(half)]) for half in halves
    )
    alone = low[_FALLS_THROUGH] + high[_FALLS_THROUGH]
    if len(low) == 1 or len(high) == 1:
        return {_FALLS_THROUGH: alone}
    options = {
        action: low.get(action, low[_FALLS_THROUGH]) + high.get(action, high[_FALLS_THROUGH])
        for action in low | high
        if action is not _FALLS_THROUGH
    }
    alone = min(
        [alone, *([*rest, Row(region, action)] for action, rest in options.items())], key=len
    )
    return {**{a: min(rest, alone, key=len) for a, rest in options.items()}, _FALLS_THROUGH: alone}
