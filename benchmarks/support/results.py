"""The results file: for each part of each benchmark, what it measured, when, and on what."""

import fcntl
import json
import os
import platform
import subprocess
from datetime import UTC, datetime
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
RESULTS = ROOT / "benchmarks/results.json"
# What a figure depends on. Editing the docs, or the results, does not make one stale.
_MEASURED_CODE = ("controlplane", "p4src", "benchmarks/*.py")


def read_results(file):
    """Each record by its name, such as "memory stanford"."""
    return json.loads(file.read_text()) if file.exists() else {}


def save_record(file, name, record):
    """Replace one record. Several processes may do so at once."""
    file.parent.mkdir(parents=True, exist_ok=True)
    folder = os.open(file.parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        records = read_results(file) | {name: record}
        draft = file.with_suffix(".tmp")
        draft.write_text(json.dumps(dict(sorted(records.items())), indent=1) + "\n")
        draft.replace(file)
    finally:
        os.close(folder)


def conditions():
    """The date, the commit and the kind of machine."""
    gigabytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return {
        "date": datetime.now(UTC).date().isoformat(),
        "commit": _commit(),
        "machine": f"{os.cpu_count()} cores of {_processor()}, {gigabytes:.0f} GB,"
        f" {platform.system()}, Python {platform.python_version()}",
    }


def _commit():
    def git(*arguments):
        return subprocess.check_output(["git", "-C", ROOT, *arguments], text=True).strip()

    try:
        commit = git("rev-parse", "--short", "HEAD")
        is_edited = git("status", "--porcelain", "--", *_MEASURED_CODE)
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
    return f"{commit}, edited" if is_edited else commit


def _processor():
    listing = Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.machine()
