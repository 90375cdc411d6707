"""A plan as files for other tools, each of which loads it into empty switches."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path

from google.protobuf import text_format

from p4prism.formats.syntax.text import FilePath, file_name, write_all
from p4prism.model.errors import InputError, suggest
from p4prism.model.plan import Plan
from p4prism.pipeline.codec import Codec
from p4prism.pipeline.entry import Contents, Epoch, TableEntry
from p4prism.pipeline.lower import PlanContents
from p4prism.pipeline.program import Program
from p4prism.runtime.apply import require_proof
from p4prism.runtime.update.diff import Difference
from p4prism.runtime.update.execute import encode_writes
from p4prism.runtime.update.writes import INSERT, Write

P4INFO_FILE, CONFIG_FILE = "p4prism.p4info.txtpb", "p4prism.json"
_LOWEST_CLI_PRIORITY = (1 << 31) - 1
_FIRST_CLONE_GROUP = 32768


def _entries(contents: Contents) -> list[TableEntry]:
    """The epoch comes last, since it opens the switch."""
    return [*contents.entries, Epoch(0).entry]


def _runtime_json(contents: Contents, codec: Codec, folder: Path) -> str:
    if contents.meters:
        raise InputError(
            "the tutorials' format has no meters, and this plan needs them; use --format p4runtime"
        )
    entries = []
    for entry in _entries(contents):
        table = codec.tables[entry.table]
        entries.append(
            {
                "table": table.preamble.name,
                "match": {
                    name: [key] if isinstance(key, int) else list(key)
                    for name, key in entry.key.items()
                },
                "action_name": codec.actions[entry.action].preamble.name,
                "action_params": dict(entry.arguments),
                **({"priority": entry.priority} if entry.priority else {}),
            }
        )
    sessions = [
        {
            "clone_session_id": number,
            "replicas": [
                {"egress_port": port, "instance": at} for at, port in enumerate(ports, start=1)
            ],
        }
        for number, ports in contents.sessions.items()
    ]
    files = {"p4info": str(folder / P4INFO_FILE), "bmv2_json": str(folder / CONFIG_FILE)}
    document = {
        "target": "bmv2",
        **files,
        "table_entries": entries,
        "clone_session_entries": sessions,
    }
    return json.dumps(document).replace('{"table":', '\n{"table":') + "\n"


def _write_request(contents: Contents, codec: Codec, _: Path) -> str:
    writes = [write for batch in Difference(Contents(), contents).rebuilt() for write in batch]
    request = encode_writes(codec, [*writes, Write(INSERT, Epoch(0).entry)])
    return "".join(
        f"updates {{ {text_format.MessageToString(u, as_one_line=True)} }}\n"
        for u in request.updates
    )


def _cli_commands(contents: Contents, codec: Codec, _: Path) -> str:
    def lines() -> Iterator[str]:
        nodes = 0
        for number, ports in contents.sessions.items():
            yield f"mc_mgrp_create {(group := _FIRST_CLONE_GROUP + number)}"
            for instance, port in enumerate(ports, start=1):
                yield from (
                    f"mc_node_create {instance} {port}",
                    f"mc_node_associate {group} {nodes}",
                )
                nodes += 1
            yield f"mirroring_add_mc {number} {group}"
        for (array, index), (rate, burst) in contents.meters.items():
            band = f"{rate / 1e6:.6f}:{burst}"  # for each microsecond
            yield f"meter_set_rates {codec.meters[array].preamble.name} {index} {band} {band}"
        for entry in _entries(contents):
            table, action = codec.tables[entry.table], codec.actions[entry.action]
            given = (entry.key.get(field.name, (0, 0)) for field in table.match_fields)
            keys = [
                hex(key) if isinstance(key, int) else "{:#x}&&&{:#x}".format(*key) for key in given
            ]
            arguments = [hex(entry.arguments[param.name]) for param in action.params]
            # Here the lowest priority wins.
            arguments += [str(_LOWEST_CLI_PRIORITY - entry.priority)] * bool(entry.priority)
            yield " ".join(
                ["table_add", table.preamble.name, action.preamble.name, *keys, "=>", *arguments]
            )

    return "".join(f"{line}\n" for line in lines())


_FORMATS: dict[str, tuple[str, Callable[[Contents, Codec, Path], str]]] = {
    "runtime-json": ("-runtime.json", _runtime_json),
    "p4runtime": ("-writes.txtpb", _write_request),
    "cli": ("-commands.txt", _cli_commands),
}


def export_plan(plan: Plan, format: str, folder: FilePath) -> list[Path]:
    """Prove the plan, then write the pipeline and one file for each switch. Returns their paths."""
    if format not in _FORMATS:
        raise InputError(f"unknown format {format!r}; {suggest(format, _FORMATS)}")
    require_proof(plan)
    program, contents, (ending, render) = Program.load(), PlanContents(plan), _FORMATS[format]
    codec = Codec(program.p4info)
    files = {
        P4INFO_FILE: text_format.MessageToString(program.p4info).encode(),
        CONFIG_FILE: program.device_config,
    }
    for at, switch in enumerate(plan.topology.switches):
        files[file_name(switch.name) + ending] = render(
            contents.of(at), codec, Path(folder)
        ).encode()
    return write_all(folder, files)
