"""Works out an update from what the switches hold, and carries it out."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from finsy.proto import p4r

from p4prism.model.errors import DoesNotFitError, SwitchError
from p4prism.model.plan import Plan
from p4prism.model.target import EPOCH_TABLE
from p4prism.pipeline.codec import Codec
from p4prism.pipeline.describe import describe
from p4prism.pipeline.entry import TableEntry
from p4prism.pipeline.lower import PlanContents
from p4prism.pipeline.memory import SwitchMemory
from p4prism.pipeline.program import Program
from p4prism.runtime.p4rt.client import BATCH_SIZE, CallError, Client
from p4prism.runtime.p4rt.readback import ReadBack, concurrently, read_back
from p4prism.runtime.update.diff import CAPACITY, Difference
from p4prism.runtime.update.phases import transition
from p4prism.runtime.update.writes import DELETE, INSERT, MODIFY, Batches, MeterRate, Write

DRAIN_SECONDS = 1.0


@dataclass(frozen=True)
class SwitchChanges:
    """What `apply` wrote to one switch, or in a dry run would write.

    `flips` counts the writes of its version entry, and the others the rest. `details` lists them
    all, in a dry run. A switch that is `interrupted` forwards nothing for a moment.
    """

    pipeline: bool
    inserted: int
    modified: int
    deleted: int
    flips: int = 0
    interrupted: bool = False
    details: tuple[str, ...] = ()

    @property
    def writes(self) -> int:
        return self.inserted + self.modified + self.deleted


class Update:
    """Making one reads the switches, which are given by index, and writes nothing."""

    def __init__(
        self, plan: Plan, clients: Mapping[int, Client], *, as_primary: bool = True
    ) -> None:
        self._plan, self._clients, self._program = plan, clients, Program.load()
        self._codec, self._contents = Codec(self._program.p4info), PlanContents(plan)
        self._sizes = {name: table.size for name, table in self._codec.tables.items()}
        self._as_primary = as_primary
        with concurrently(len(clients)) as each:
            found = dict(zip(clients, each(self._survey, clients), strict=True))
        self._surveys: dict[int, ReadBack] = {switch: held for switch, (held, _) in found.items()}
        self.differences: dict[int, Difference] = {
            switch: own for switch, (_, own) in found.items()
        }
        self.transition = transition(
            self.differences, {switch: self._limits(switch) for switch in clients}
        )

    def _survey(self, switch: int) -> tuple[ReadBack, Difference]:
        client, wanted = self._clients[switch], self._contents.of(switch)
        SwitchMemory.of(wanted.entries).require_room(self._plan.topology.switches[switch].name)
        if self._as_primary:
            client.become_primary()
        held = read_back(client, self._program, self._codec, wanted)
        return held, Difference(held.contents, wanted)

    def _limits(self, switch: int) -> dict[str, int]:
        capacity = self._plan.topology.switches[switch].capacity
        return self._sizes if capacity is None else {CAPACITY: capacity, **self._sizes}

    @property
    def is_needed(self) -> bool:
        return any(phase.batches for phase in self.transition.phases)

    @property
    def knows_the_version(self) -> bool:
        return any(held.contents.epoch for held in self._surveys.values())

    def require_consent(self, replace_pipeline: bool, allow_drops: bool) -> None:
        for switch, held in self._surveys.items():
            if held.foreign_entries and not replace_pipeline:
                problem = (
                    f"runs another pipeline, whose {held.foreign_entries} entries ours would clear"
                )
                raise SwitchError(
                    f"{self._clients[switch].label} {problem}; allow that with --replace-pipeline"
                )
        if (overflows := self.transition.overflows) and not allow_drops:
            switch, name, need, limit = overflows[0]
            more = (
                f", and {len(overflows) - 1} more switches are short too" if overflows[1:] else ""
            )
            raise DoesNotFitError(
                "there is no room to hold both plans at once, so nothing was written:"
                f" {self._clients[switch].label} would need {need} entries in {name}, which is"
                f" {limit}{more}."
                " Compile with --from to change less, or give --allow-drops to stop those switches"
                " while they are rewritten; nothing leaks either way",
                switches={
                    self._plan.topology.switches[s.switch].name: s.need - s.limit for s in overflows
                },
            )

    def changes(self, details: bool = False) -> dict[str, SwitchChanges]:
        interrupted, changes = {overflow.switch for overflow in self.transition.overflows}, {}
        for switch, held in self._surveys.items():
            writes = list(self.transition.writes(switch))
            counts = Counter(
                None if write.item[0] == EPOCH_TABLE else write.operation for _, write in writes
            )
            changes[self._plan.topology.switches[switch].name] = SwitchChanges(
                not held.has_our_pipeline,
                counts[INSERT],
                counts[MODIFY],
                counts[DELETE],
                flips=counts[None],
                interrupted=switch in interrupted,
                details=tuple(
                    f"{phase}: {self._words(write)}" for phase, write in writes if details
                ),
            )
        return changes

    def _words(self, write: Write) -> str:
        operation, item = write
        if not isinstance(item, TableEntry):
            return f"{operation.name.lower()} {item}"
        origin = self._contents.origin(item)
        return f"{operation.name.lower()} {describe(item)}" + (origin and f" (for {origin})")

    def run(self, drain: Callable[[], object]) -> None:
        """`drain` waits until the packets now in the network have left it."""
        bare = [self._clients[s] for s, held in self._surveys.items() if not held.has_our_pipeline]
        with concurrently(len(self._clients)) as each:
            each(lambda client: client.set_pipeline(self._program), bare)
            for phase in self.transition.phases:
                if phase.after_drain:
                    drain()
                each(self._write, phase.batches, phase.batches.values())

    def _write(self, switch: int, batches: Batches) -> None:
        client = self._clients[switch]
        for batch in (
            b[at : at + BATCH_SIZE] for b in batches for at in range(0, len(b), BATCH_SIZE)
        ):
            try:
                client.send_write(encode_writes(self._codec, batch))
            except CallError as failure:
                problem = str(failure)
                for (_, item), error in zip(batch, failure.errors, strict=False):
                    if error.canonical_code:
                        what = (
                            f"an entry of {item.table}"
                            if isinstance(item, TableEntry)
                            else str(item)
                        )
                        origin = self._contents.origin(item) if isinstance(item, TableEntry) else ""
                        problem = (
                            f"{client.label} refused {what}{origin and ' for '}{origin}:"
                            f" {error.message}"
                        )
                        break
                raise SwitchError(
                    f"{problem}. Nothing leaks meanwhile; put that right and apply again"
                ) from None


def encode_writes(codec: Codec, writes: list[Write]) -> p4r.WriteRequest:
    request = p4r.WriteRequest()
    for operation, item in writes:
        entity = request.updates.add(type=int(operation)).entity
        if isinstance(item, TableEntry):
            codec.encode(item, entity.table_entry)
        elif isinstance(item, MeterRate):
            entity.meter_entry.CopyFrom(codec.meter(*item))
        else:
            entity.packet_replication_engine_entry.CopyFrom(codec.session(*item))
    return request
