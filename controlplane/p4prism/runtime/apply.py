"""Brings every switch to the plan, writing only what differs."""

from collections import Counter
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

from finsy.proto import p4r

from p4prism.model.errors import DoesNotFitError, NotProvedError, SwitchError
from p4prism.model.plan import Plan
from p4prism.model.topology import Switch
from p4prism.pipeline.codec import Codec
from p4prism.pipeline.entries import switch_entries
from p4prism.pipeline.program import Program
from p4prism.runtime.client import BATCH_SIZE, CallError, Client
from p4prism.runtime.sequence import Step, Write, writes_between
from p4prism.verify.proof import verify_plan

_MAX_THREADS = 64


@dataclass(frozen=True)
class SwitchChanges:
    """What `apply` wrote to one switch, or in a dry run would write."""

    pipeline: bool
    inserted: int
    modified: int
    deleted: int

    @property
    def writes(self) -> int:
        return self.inserted + self.modified + self.deleted


@dataclass(frozen=True)
class _Job:
    client: Client
    needs_pipeline: bool
    writes: list[Write]

    def changes(self) -> SwitchChanges:
        counts, kinds = Counter(write.update.type for write in self.writes), p4r.Update
        return SwitchChanges(
            self.needs_pipeline, counts[kinds.INSERT], counts[kinds.MODIFY], counts[kinds.DELETE]
        )


def apply_plan(
    plan: Plan,
    *,
    addresses: Mapping[str, str] | None = None,
    dry_run: bool = False,
    replace_pipeline: bool = False,
    election_id: int = 1,
    timeout: float = 30,
) -> dict[str, SwitchChanges]:
    """Prove `plan`, then bring every switch to it. Nothing is written until all have been read.

    `addresses` overrides the plan's, by switch name. `timeout` is for each call, in seconds.
    """
    require_proof(plan)
    with ExitStack() as stack:
        clients = {
            index: stack.enter_context(connect(switch, addresses, election_id, timeout))
            for index, switch in enumerate(plan.topology.switches)
        }
        return synchronise(plan, clients, dry_run=dry_run, replace_pipeline=replace_pipeline)


def require_proof(plan: Plan) -> None:
    if not (proof := verify_plan(plan)).verified:
        raise NotProvedError(f"the plan is wrong, so nothing was written: {proof.problem}")


def connect(
    switch: Switch, addresses: Mapping[str, str] | None, election_id: int, timeout: float
) -> Client:
    address = (addresses or {}).get(switch.name, switch.address)
    return Client(switch.name, address, switch.device_id, election_id=election_id, timeout=timeout)


def synchronise(
    plan: Plan,
    clients: Mapping[int, Client],
    *,
    dry_run: bool = False,
    replace_pipeline: bool = False,
) -> dict[str, SwitchChanges]:
    """Bring these switches, by index, to the plan."""
    program = Program.load()
    codec = Codec(program.p4info)

    def survey(index: int, client: Client) -> _Job:
        wanted = list(switch_entries(plan, index))
        for table, count in Counter(entry.table for entry in wanted).items():
            if count > codec.tables[table].size:
                limit = f"the pipeline's limit is {codec.tables[table].size}"
                raise DoesNotFitError(f"{client.label} needs {count} entries in {table}; {limit}")
        if not dry_run:
            client.become_primary()
        cookie = client.pipeline_cookie()
        ours, held = cookie == program.cookie, [] if cookie is None else client.table_entries()
        if held and not ours and not replace_pipeline:
            problem = f"runs another pipeline, whose {len(held)} entries ours would clear"
            raise SwitchError(f"{client.label} {problem}; allow that with --replace-pipeline")
        return _Job(client, not ours, writes_between(held if ours else [], wanted, codec))

    pool = ThreadPoolExecutor(min(len(clients), _MAX_THREADS) or 1)
    try:
        jobs = list(pool.map(survey, clients, clients.values()))
        if not dry_run:
            list(
                pool.map(lambda job: job.needs_pipeline and job.client.set_pipeline(program), jobs)
            )
            for step in sorted({write.step for job in jobs for write in job.writes}):
                list(pool.map(partial(_run_step, step), jobs))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # closing the clients ends calls in flight
    names = plan.topology.names(list(clients))
    return {name: job.changes() for name, job in zip(names, jobs, strict=True)}


def _run_step(step: tuple[Step, int], job: _Job) -> None:
    writes = [write for write in job.writes if write.step == step]
    for start in range(0, len(writes), BATCH_SIZE):
        batch = writes[start : start + BATCH_SIZE]
        try:
            job.client.write([write.update for write in batch])
        except CallError as failure:
            for write, error in zip(batch, failure.errors, strict=False):
                if error.canonical_code:
                    entry = f"an entry of {write.table}" + (write.origin and f" for {write.origin}")
                    problem = f"{job.client.label} refused {entry}: {error.message}"
                    raise SwitchError(f"{problem}; put that right and apply again") from None
            raise
