"""The examples in the manual run, and print what they show; and the layers hold."""

import ast
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from p4prism import compile_plan, load_demands, load_policy, load_topology
from p4prism.lab.live import missing_lab_requirement
from tests.support.commands import COMMAND, free_ports, run
from tests.support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    "ternary",
    "model",
    "algorithms semantics",
    "formats pipeline",
    "compiler verify analysis",
    "runtime switch",
    "cli report lab",
]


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


def test_the_tutorials_lab(checkout):
    if problem := missing_lab_requirement():
        pytest.skip(f"the lab cannot run here: {problem}")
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


def test_imports_point_only_down():
    level = {name: at for at, names in enumerate(LAYERS) for name in names.split()}
    packages = (file.parent.name for file in ROOT.glob("controlplane/p4prism/*/__init__.py"))
    assert set(packages) == set(level)
    for package in level:
        for file in (ROOT / "controlplane/p4prism" / package).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(file.read_text())))
            modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
            modules += [
                alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names
            ]
            used = {module.split(".")[1] for module in modules if module.startswith("p4prism.")}
            assert all(level[other] <= level[package] for other in used), file
            assert package != "verify" or used <= {"ternary", "model", "semantics", "verify"}, file
