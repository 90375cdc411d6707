"""A lab that outlives the command which starts it: BMv2 switches, and real hosts in namespaces."""

import fcntl
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Any

from p4prism.formats.plan.writer import plan_bytes
from p4prism.formats.syntax.text import file_name
from p4prism.formats.syntax.values import quoted
from p4prism.lab.bmv2 import missing_requirement
from p4prism.model.errors import InputError, SwitchError, suggest
from p4prism.model.plan import Plan
from p4prism.runtime.apply import apply_plan, require_proof
from p4prism.runtime.private_folder import runtime_folder

_STOP_SECONDS = 30


def missing_lab_requirement() -> str | None:
    tools = {"ethtool": "ethtool", "nsenter": "util-linux"}
    absent = (
        f"{tool} is not on PATH; install {package}"
        for tool, package in tools.items()
        if not shutil.which(tool)
    )
    return missing_requirement() or next(absent, None)


def _state_file(name: str) -> Path:
    return runtime_folder() / f"lab-{file_name(name)}.json"


def _state(name: str) -> Any:
    """None if the lab is not up. Its process holds a lock on the file for as long as it lives."""
    try:
        with _state_file(name).open() as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return json.loads(file.read() or "null")
    except FileNotFoundError:
        pass
    return None


def lab_up(plan: Plan, name: str, pcaps: str | None) -> dict[str, list[str]]:
    """Start it, install the plan, and return each host's addresses."""
    _require_loopback(plan)
    if problem := missing_lab_requirement():
        raise SwitchError(problem)
    require_proof(plan)
    command = [
        sys.executable,
        "-m",
        "p4prism.lab.daemon",
        str(_state_file(name)),
        str(Path(pcaps).resolve()) if pcaps else "",
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command, **pipes, cwd="/", start_new_session=True)  # type: ignore[call-overload]
    try:
        with suppress(BrokenPipeError), process.stdin:  # then its answer says why
            process.stdin.write(plan_bytes(plan))
        if (answer := process.stdout.readline().strip()) != b"up":
            is_usage, problem = json.loads(
                answer or '[false, "the lab stopped as it was starting"]'
            )
            raise (InputError if is_usage else SwitchError)(problem)
        apply_plan(plan)
    except BaseException:
        process.terminate()
        process.wait()
        raise
    return {host: facts["addresses"] for host, facts in _state(name)["hosts"].items()}


def _require_loopback(plan: Plan) -> None:
    seen: set[str] = set()
    for switch in plan.topology.switches:
        host = switch.address.rpartition(":")[0].strip("[]")
        try:
            is_loopback = host == "localhost" or ip_address(host).is_loopback
        except ValueError:
            is_loopback = False
        if not is_loopback or switch.address in seen:
            problem = (
                f"switch {switch.name} is at {switch.address}, but in a lab each needs a"
                " loopback port of its own"
            )
            raise InputError(f"{problem}; change or remove its `address`")
        seen.add(switch.address)


def command_on(name: str, host: str, command: list[str]) -> list[str]:
    """The arguments that run a command in a host's namespace. No shell reads them."""
    if (state := _state(name)) is None:
        raise InputError("no such lab is up; start one with `p4prism lab up PLAN`")
    if host not in state["hosts"]:
        raise InputError(f"unknown host {quoted(host)}; {suggest(host, state['hosts'])}")
    return ["nsenter", f"--net={state['hosts'][host]['namespace']}", "--", *command]


def lab_down(name: str) -> bool:
    """Stop the lab, and whatever still runs on its hosts. False if it was not up."""
    if (state := _state(name)) is None:
        return False
    homes = {Path(facts["namespace"]).readlink() for facts in state["hosts"].values()}
    for entry in Path("/proc").glob("[0-9]*/ns/net"):
        with suppress(OSError):
            if entry.readlink() in homes and (pid := int(entry.parts[2])) != os.getpid():
                os.kill(pid, signal.SIGKILL)
    os.kill(state["pid"], signal.SIGTERM)
    give_up = time.monotonic() + _STOP_SECONDS
    while _state(name) is not None:
        if time.monotonic() > give_up:
            os.kill(state["pid"], signal.SIGKILL)
        time.sleep(0.05)
    _state_file(name).unlink(missing_ok=True)
    return True
