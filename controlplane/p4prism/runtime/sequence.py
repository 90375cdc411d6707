"""Orders the writes that take a switch from the entries it holds to those it should."""

from collections.abc import Iterable
from enum import IntEnum, auto
from typing import NamedTuple

from finsy.proto import p4r

from p4prism.model.plan import denies
from p4prism.pipeline.codec import Codec, action_call, entry_key
from p4prism.pipeline.entries import TableEntry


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
    step: Step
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
        if table == "paths":
            step = Step.CLOSE_PATHS if removing else Step.OPEN_PATHS
        elif table == "acl" and denies(codec.argument(message, "offer", "rank")):
            step = Step.REMOVE_DENIES if removing else Step.ADD_DENIES
        else:
            step = Step.REMOVE_OTHERS if removing else Step.ADD_OTHERS
        update = p4r.Update(type=operation, entity=p4r.Entity(table_entry=message))
        return Write(step, update, table, origin)

    stale, writes = {entry_key(message): message for message in held}, []
    for entry in wanted:
        message = codec.encode(entry)
        old = stale.pop(entry_key(message), None) if stale else None
        if old is not None and action_call(old) == action_call(message):
            continue
        if old is not None and entry.table == "paths":  # its labels may be about to change meaning
            writes.append(write(p4r.Update.DELETE, old, ""))
            old = None
        writes.append(
            write(p4r.Update.INSERT if old is None else p4r.Update.MODIFY, message, entry.origin)
        )
    return writes + [write(p4r.Update.DELETE, message, "") for message in stale.values()]
