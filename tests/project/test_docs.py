"""The examples in the manual run, and print what they show."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

from p4prism import compile_plan, load_demands, load_policy, load_topology
from tests.support.commands import COMMAND, free_ports, run
from tests.support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language, pages=PAGES):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.MULTILINE | re.DOTALL)
    found = [block for page in pages for block in pattern.findall(page.read_text())]
    assert found
    return found


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """With the files that the manual lists."""
    (tmp_path / "topo").symlink_to(ROOT / "topo")
    for name, text in blocks(r"\w+ title=(\S+)"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)


def replay(sessions):
    """A line of `...` stands for any lines. Only `check`, and an error shown, may fail."""
    for example in "".join(sessions).split("$ p4prism ")[1:]:
        arguments, *shown = example.splitlines()
        done = subprocess.run([*COMMAND, *shlex.split(arguments)], capture_output=True, text=True)
        pattern = "".join(r"(.*\n)*" if line == "..." else re.escape(line) + "\n" for line in shown)
        assert re.fullmatch(pattern, done.stderr + done.stdout), done.stderr + done.stdout
        assert done.returncode == (arguments.startswith("check") or shown[0].startswith("error"))


def test_terminal_examples(checkout):
    replay(blocks("console"))


@pytest.mark.lab
def test_the_tutorials_lab(checkout):
    addresses = iter(free_ports(3))
    text = re.sub(
        "capacity",
        lambda _: f"address: '127.0.0.1:{next(addresses)}', capacity",
        Path("net.yaml").read_text(),
    )
    Path("net.yaml").write_text(text)
    try:
        replay(blocks("(?:console|lab)", [ROOT / "docs/tutorial.md"]))
    finally:
        run("lab", "down")


def test_python_examples(checkout):
    for block in blocks("python"):
        assert "assert " in block
        exec(block, {})


def test_file_examples(checkout):
    topology = load_topology("full.yaml")
    assert len(load_demands("demands.csv", topology).flows) == 2
    assert len(compile_plan(topology, load_policy("policy.yaml")).policy.services) == 5


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            text = (page.parent / (target or page.name)).read_text(errors="replace")
            headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
            assert not anchor or anchor in [h.lower().replace(" ", "-") for h in headings], page
