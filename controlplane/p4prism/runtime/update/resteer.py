"""Swaps steering entries in tables that have no room for two versions.

Meanwhile the flows concerned go by the controller, which delivers them as well as any switch.
"""

from collections import defaultdict
from collections.abc import Mapping

from p4prism.pipeline.entry import TableEntry
from p4prism.runtime.update.diff import Difference
from p4prism.runtime.update.phases import steady_version
from p4prism.runtime.update.writes import DELETE, INSERT, Batches, Phase, Transition, Write
from p4prism.ternary.index import MatchIndex, members
from p4prism.ternary.match import Match


def by_way_of_the_controller(switches: Mapping[int, Difference]) -> Transition | None:
    """None unless only steering changes, and every entry holds a whole path."""
    changed = [
        e
        for d in switches.values()
        for entry, held in d.places
        for e in (entry, *held.values())
        if e
    ]
    sides = [
        (operation, switch, entry)
        for switch, difference in switches.items()
        for operation, contents in ((DELETE, difference.held), (INSERT, difference.wanted))
        for entry in contents.entries
        if entry.table == "steering"
    ]
    version = steady_version(switches)
    if (
        version is None
        or any(e.table != "steering" for e in changed)
        or any(e.action == "step" for *_, e in sides)
    ):
        return None
    # While an entry is away, one around it would catch its packets, on any switch; so that goes
    # too.
    index, concerned = MatchIndex([_destination(entry) for *_, entry in sides]), 0
    for entry in changed:
        concerned |= index.containing(_destination(entry))
    steps: dict[tuple[bool, int], dict[int, Batches]] = defaultdict(
        lambda: defaultdict(lambda: [[]])
    )
    for operation, switch, entry in (sides[at] for at in members(concerned)):
        # A prefix goes only after those around it, and is back before them.
        order = (True, -entry.priority) if operation is INSERT else (False, entry.priority)
        steps[order][switch][0].append(Write(operation, entry))
    return Transition(version, [Phase("resteer", dict(steps[order])) for order in sorted(steps)])


def _destination(entry: TableEntry) -> Match:
    family = entry.key.get("ipv6", (0, 0))
    address = entry.key.get("address", entry.key.get("address6", (0, 0)))
    assert isinstance(family, tuple) and isinstance(address, tuple)
    return Match(address[0] << 1 | family[0], address[1] << 1 | family[1])
