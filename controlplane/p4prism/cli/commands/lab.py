"""`p4prism lab`."""

import os
import subprocess
from typing import Annotated

import typer
from typer import Argument, Option

import p4prism
from p4prism.cli.options import PlanArgument
from p4prism.cli.output import JsonFlag, explained, progress, say, say_json, say_table, warn

lab = typer.Typer(
    no_args_is_help=True,
    help="Run BMv2 switches and real hosts in network namespaces; each command takes --json.\n\n"
    "Example: p4prism lab up plan.json",
)

LabName = Annotated[str, Option(help="Tells several labs apart.")]


@lab.command()
def up(
    plan: PlanArgument,
    pcap: Annotated[
        str | None, Option(metavar="FOLDER", help="Capture each switch's ports here.")
    ] = None,
    name: LabName = "default",
    as_json: JsonFlag = False,
) -> None:
    """Start a plan's switches and hosts, and install it. Needs root.

    Example: p4prism lab up plan.json --pcap captures
    """
    from p4prism.lab.live import lab_up

    with explained(as_json), progress() as stage:
        loaded = p4prism.load_plan(plan)
        stage("starting the switches")
        hosts = lab_up(loaded, name, pcap)
    if loaded.steering is not None:
        warn("this plan has demands; run `p4prism serve` for the flows that reach the controller")
    if as_json:
        say_json(
            {"hosts": hosts, "switches": {s.name: s.address for s in loaded.topology.switches}}
        )
    else:
        say_table(
            ("host", "addresses"), ((host, " ".join(own)) for host, own in hosts.items()), words=2
        )
        say("The lab is up. Try: p4prism lab exec HOST -- ping -c 1 ADDRESS")


@lab.command("exec", context_settings={"allow_interspersed_args": False})
def run_on_host(
    host: Annotated[str, Argument(help="A host of the topology.")],
    command: Annotated[
        list[str] | None, Argument(help="What to run there; by default a shell.")
    ] = None,
    name: LabName = "default",
    as_json: JsonFlag = False,
) -> None:
    """Run a command on a host, and exit with its status. Options go before the host.

    Example: p4prism lab exec staff -- ping -c 1 10.0.2.2
    """
    from p4prism.lab.live import command_on

    words = list(command or ())
    words = words[words[:1] == ["--"] :] or [os.environ.get("SHELL", "sh")]
    with explained(as_json):
        arguments = command_on(name, host, words)
    if not as_json:
        os.execvp(arguments[0], arguments)
    done = subprocess.run(arguments, capture_output=True, text=True, errors="replace", check=False)
    say_json({"status": done.returncode, "stdout": done.stdout, "stderr": done.stderr})
    raise typer.Exit(done.returncode)


@lab.command()
def down(name: LabName = "default", as_json: JsonFlag = False) -> None:
    """Stop the switches, and whatever runs on the hosts.

    Example: p4prism lab down
    """
    from p4prism.lab.live import lab_down

    with explained(as_json):
        was_up = lab_down(name)
    if as_json:
        say_json({"was_up": was_up})
    else:
        say("The lab is down." if was_up else "No such lab is up.")
