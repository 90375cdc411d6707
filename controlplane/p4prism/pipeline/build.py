"""Regenerates the shipped p4c output: `python -m p4prism.pipeline.build MAIN.p4 FOLDER`."""

import hashlib
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from p4prism.pipeline.program import CONFIG_FILE, DIGEST_FILE, P4INFO_FILE

P4C = "p4c-bm2-ss"


def source_digest(folder: Path) -> str:
    """One digest of every P4 file in a folder, whatever its line endings."""
    digest = hashlib.sha256()
    for source in sorted(folder.glob("*.p4")):
        digest.update(f"{source.name}\0{source.read_text('utf-8')}\0".encode())
    return digest.hexdigest()


def _without_paths(node: Any) -> Any:
    if isinstance(node, list):
        return [_without_paths(item) for item in node]
    if isinstance(node, dict):
        kept = (key for key in node if key not in ("source_info", "program"))
        return {key: _without_paths(node[key]) for key in kept}
    return node


def build(main: Path, output: Path) -> None:
    if shutil.which(P4C) is None:
        sys.exit(f"{P4C} is not on PATH; see https://github.com/p4lang/p4c#getting-started")
    with tempfile.TemporaryDirectory() as scratch:
        config, p4info = Path(scratch, CONFIG_FILE), Path(scratch, P4INFO_FILE)
        command = [P4C, main.name, "-o", str(config), "--p4runtime-files", str(p4info)]
        if subprocess.run(command, cwd=main.parent, check=False).returncode:
            sys.exit(f"{P4C} failed on {main}")
        output.mkdir(exist_ok=True)
        cleaned = _without_paths(json.loads(config.read_text()))
        (output / CONFIG_FILE).write_text(json.dumps(cleaned, separators=(",", ":")) + "\n")
        (output / P4INFO_FILE).write_text(p4info.read_text())
        (output / DIGEST_FILE).write_text(source_digest(main.parent) + "\n")


if __name__ == "__main__":
    build(Path(sys.argv[1]), Path(sys.argv[2]))
