"""Orders the writes that take a switch from the entries it holds to those it should."""

from collections.abc import Callable, Iterable
from enum import IntEnum, auto
from typing import NamedTuple

from finsy.proto import p4r

from p4prism.model.match_index import MatchIndex, members
from p4prism.model.plan import denies
from p4prism.model.ternary import Match
from p4prism.pipeline.codec import Codec, action_call, entry_key
from p4prism.pipeline.entries import TableEntry

_PATH_TABLES = ("paths", "default_paths", "steering")


class Step(IntEnum):
    """Every switch finishes one step before any starts the next.

    Paths open last, so a new network forwards nothing until its ACL is whole. Denies come first
    and go last, so while rules change on unchanged paths, nothing passes that both ACLs deny.
    """

    CLOSE_PATHS = auto()
    ADD_DENIES = auto()
    REMOVE_OTHERS = auto()
    ADD_OTHERS = auto()
    REMOVE_DENIES = auto()
    OPEN_PATHS = auto()


class Write(NamedTuple):
    step: tuple[Step, int]
    update: p4r.Update
    table: str
    origin: str = ""


def writes_between(
    held: Iterable[p4r.TableEntry], wanted: Iterable[TableEntry], codec: Codec
) -> list[Write]:
    def write(
        operation: "p4r.Update.Type.ValueType", message: p4r.TableEntry, origin: str
    ) -> Write:
        table, removing = codec.table_names[message.table_id], operation == p4r.Update.DELETE
        order = 0
        if table in _PATH_TABLES:
            step = Step.CLOSE_PATHS if removing else Step.OPEN_PATHS
            # A prefix is in place before any that encloses it, and goes only after they have.
            order = message.priority if removing else -message.priority
        elif table == "acl" and denies(codec.argument(message, "offer", "rank")):
            step = Step.REMOVE_DENIES if removing else Step.ADD_DENIES
        else:
            step = Step.REMOVE_OTHERS if removing else Step.ADD_OTHERS
        update = p4r.Update(type=operation, entity=p4r.Entity(table_entry=message))
        return Write((step, order), update, table, origin)

    stale, writes = {entry_key(message): message for message in held}, []
    unchanged_steering = []
    for entry in wanted:
        message = codec.encode(entry)
        old = stale.pop(entry_key(message), None) if stale else None
        if old is not None and action_call(old) == action_call(message):
            if entry.table == "steering":
                unchanged_steering.append(message)
            continue
        if old is not None and entry.table in _PATH_TABLES:
            # Close it first, as its labels may be about to change meaning.
            writes.append(write(p4r.Update.DELETE, old, ""))
            old = None
        writes.append(
            write(p4r.Update.INSERT if old is None else p4r.Update.MODIFY, message, entry.origin)
        )
    writes += [write(p4r.Update.DELETE, message, "") for message in stale.values()]
    return writes + _enclosing_rewrites(
        writes, unchanged_steering, codec.field_id("steering", "dst"), write
    )


def _enclosing_rewrites(
    writes: list[Write],
    unchanged: list[p4r.TableEntry],
    dst_field: int,
    write: Callable[["p4r.Update.Type.ValueType", p4r.TableEntry, str], Write],
) -> list[Write]:
    """While a steering entry is away, one that encloses it would catch its packets, so goes too."""

    def destination(message: p4r.TableEntry) -> Match:
        matched = (field for field in entry_key(message)[2] if field[0] == dst_field)
        return Match(*next(matched, (0, 0, 0))[1:])

    removed = (
        w.update for w in writes if w.table == "steering" and w.update.type == p4r.Update.DELETE
    )
    index = MatchIndex([destination(message) for message in unchanged])
    enclosing = 0
    for update in removed:
        match = destination(update.entity.table_entry)
        for at in members(index.containing(match)):
            enclosing |= (destination(unchanged[at]) != match) << at
    kinds = (p4r.Update.DELETE, p4r.Update.INSERT)
    return [write(kind, unchanged[at], "") for at in members(enclosing) for kind in kinds]
