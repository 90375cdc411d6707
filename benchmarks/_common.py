"""What every benchmark shares: its inputs, its measuring and its two forms of output."""

import gc
import json
import os
import subprocess
import sys
import time
from pathlib import Path

SAMPLES = Path(os.environ.get("P4PRISM_SAMPLES", Path(__file__).resolve().parents[2] / "shared"))
SETS_1K = [
    f"{kind}{number}_1k"
    for kind, count in (("acl", 5), ("fw", 5), ("ipc", 2))
    for number in range(1, count + 1)
]

gc.set_threshold(200_000, 50, 100)  # as the command line does


def have_samples():
    present = (SAMPLES / "data").is_dir() and (SAMPLES / "scenarios").is_dir()
    if not present:
        print("skipping what needs the public sample files; set P4PRISM_SAMPLES", file=sys.stderr)
    return present


def measure(*arguments, digits=1, status=0):
    """Run one p4prism command in a process of its own: (output, seconds, peak megabytes)."""
    command = [sys.executable, "-m", "p4prism", *map(str, arguments), "--json"]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read()
        _, ending, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(ending) not in (0, status):
        sys.exit(f"failed: {' '.join(command)}")
    megabytes = usage.ru_maxrss >> (20 if sys.platform == "darwin" else 10)
    return output, round(time.perf_counter() - start, digits), megabytes


def timed(function, *arguments, **keywords):
    """(its result, seconds)."""
    start = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - start


def _cell(value):
    if isinstance(value, dict):
        return " / ".join(map(_cell, value.values()))
    return "-" if value is None else str(value)


def report(results):
    """Lists of rows become Markdown tables; or, with --json, all becomes one object."""
    if "--json" in sys.argv[1:]:
        print(json.dumps(results))
        return
    for name, value in results.items():
        if isinstance(value, list):
            print(f"\n{name}\n")
            heading = [
                f"{key} ({' / '.join(cell)})" if isinstance(cell, dict) else key
                for key, cell in value[0].items()
            ]
            for cells in (heading, ["---"] * len(heading), *(row.values() for row in value)):
                print("| " + " | ".join(map(_cell, cells)) + " |")
            print()
        else:
            print(f"{name}: {value}")
