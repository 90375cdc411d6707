"""Time and peak memory of a command, and time of a call."""

import compileall
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from support.results import ROOT

_RSS_UNITS_A_MEGABYTE = 2**20 if sys.platform == "darwin" else 2**10


@dataclass(frozen=True)
class Run:
    """One whole command, start-up included."""

    output: str
    errors: str
    seconds: float
    cpu_seconds: float
    megabytes: int

    @property
    def facts(self):
        """What the command printed, as JSON."""
        return json.loads(self.output)

    @property
    def cost(self):
        """Its time and peak memory, as they are saved."""
        return {"seconds": self.seconds, "cpu_seconds": self.cpu_seconds, "mb": self.megabytes}


@cache
def _installed(checkout):
    """A temporary copy of a checkout's package, with its bytecode, as an install would leave it.

    Without bytecode, half of a short command would be Python compiling the source.
    """
    folder = tempfile.TemporaryDirectory()
    package = shutil.copytree(Path(checkout, "controlplane/p4prism"), Path(folder.name, "p4prism"))
    compileall.compile_dir(package, quiet=1)
    return folder


def measure(*arguments, statuses=(0,), checkout=ROOT, most_bytes=None):
    """Run a p4prism command with --json in a process of its own, so that the peak is its own.

    `checkout` is the copy of the project to run, and `most_bytes` caps the address space.
    """
    command = [sys.executable, "-m", "p4prism", *map(str, arguments), "--json"]
    environment = os.environ | {"PYTHONPATH": _installed(checkout).name}
    cap = None
    if most_bytes:
        cap = partial(resource.setrlimit, resource.RLIMIT_AS, (most_bytes, most_bytes))
    with tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=errors, env=environment, preexec_fn=cap
        ) as process:
            output = process.stdout.read().decode()
            _, ending, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        errors.seek(0)
        complaints = errors.read()
    if (status := os.waitstatus_to_exitcode(ending)) not in statuses:
        raise RuntimeError(f"status {status} from {' '.join(command)}\n{complaints}")
    cpu_seconds = usage.ru_utime + usage.ru_stime
    megabytes = usage.ru_maxrss // _RSS_UNITS_A_MEGABYTE
    return Run(output, complaints, round(seconds, 2), round(cpu_seconds, 2), megabytes)


def timed(function, *arguments, **keywords):
    """A call's result, and its seconds."""
    start = time.perf_counter()
    result = function(*arguments, **keywords)
    return result, time.perf_counter() - start
