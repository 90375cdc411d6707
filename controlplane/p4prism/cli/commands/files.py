"""`p4prism import`, `p4prism export` and `p4prism report`, which write files for other uses."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

import p4prism
from p4prism.cli.options import PlanArgument, StrictFragments
from p4prism.cli.output import JsonFlag, beside, explained, progress, say, say_json, say_table
from p4prism.model.errors import InputError

Folder = Annotated[str, Option("--output", "-o", metavar="FOLDER", help="Write the files here.")]


def import_command(
    configs: Annotated[str, Argument(help="A folder with one Cisco config for each router.")],
    links: Annotated[str, Argument(help="A file with `router port router port` on each line.")],
    output: Folder,
    uplink: Annotated[
        str | None, Option(metavar="ROUTER", help="Give it a host that owns all other IPv4.")
    ] = None,
    strict_fragments: StrictFragments = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the files of an earlier import.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Turn router configs into topology.yaml and policy.yaml, and report each choice made.

    Example: p4prism import configs/ links.txt -o network/
    """
    from p4prism.formats.configs.network import import_network
    from p4prism.formats.syntax.text import write_all

    with explained(as_json):
        found = import_network(configs, links, uplink, strict_fragments)
        files = {"topology.yaml": found.topology.encode(), "policy.yaml": found.policy.encode()}
        for name, data in files.items():
            file = Path(output, name)
            if file.is_file() and not overwrite and file.read_bytes() != data:
                raise InputError(
                    "exists, and may hold your edits; give --overwrite, or another -o", str(file)
                )
        written = list(map(str, write_all(output, files)))
    if as_json:
        say_json(
            {**found.counts, "files": written, "cases": [case._asdict() for case in found.cases]}
        )
        return
    for case in found.cases:
        say(f"{case.place}: {case.kind}: {case.text}")
    if found.cases:
        say()
        say_table(("case", "count"), Counter(case.kind for case in found.cases).items())
    say(
        ", ".join(f"{count:,} {name}" for name, count in found.counts.items())
        + f". Wrote {' and '.join(written)}."
    )


def export_command(
    plan: PlanArgument,
    format: Annotated[
        Literal["runtime-json", "p4runtime", "cli"],
        Option(help="For the P4 tutorials, for p4runtime-shell's Write, or for simple_switch_CLI."),
    ],
    output: Folder,
    as_json: JsonFlag = False,
) -> None:
    """Write the pipeline and each switch's entries for another tool to load.

    Example: p4prism export plan.json --format runtime-json -o tables/
    """
    from p4prism.runtime.export import export_plan

    with explained(as_json):
        written = export_plan(p4prism.load_plan(plan), format, output)
    if as_json:
        say_json({"files": list(map(str, written))})
    else:
        say(f"Wrote {len(written):,} files to {output}.")


def report_command(
    plan: PlanArgument,
    output: Annotated[str, Option("--output", "-o", metavar="FILE", help="Write the page here.")],
    compare: Annotated[
        bool, Option(help="Place the ACL at the ingress and by Palette too.")
    ] = True,
    as_json: JsonFlag = False,
) -> None:
    """Write one HTML page, which needs no network, for exploring a plan.

    Example: p4prism report plan.json -o report.html
    """
    from p4prism.formats.syntax.text import write_atomically
    from p4prism.report.page import report_page

    with explained(as_json), progress() as stage:
        if output != "-" and Path(output).resolve() == Path(plan).resolve():
            raise InputError("is the plan, and would be overwritten; give another -o", output)
        page = report_page(p4prism.load_plan(plan), compare, stage).encode()
        write_atomically(output, page)
    with beside(output):
        if as_json:
            say_json({"file": output, "bytes": len(page)})
        else:
            say(f"Wrote {output}.")
