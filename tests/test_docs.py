"""The examples in the manual run, and print what they show; and the layers hold."""

import ast
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from p4prism import load_demands, load_topology

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    "model",
    "algorithms",
    "formats pipeline",
    "compiler verify analysis",
    "runtime switch",
    "cli report lab",
]


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.MULTILINE | re.DOTALL)
    found = [block for page in PAGES for block in pattern.findall(page.read_text())]
    assert found
    return found


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    (tmp_path / "topo").symlink_to(ROOT / "topo")
    monkeypatch.chdir(tmp_path)


def test_terminal_examples(checkout):
    """A line of `...` stands for any lines."""
    for example in "".join(blocks("console")).split("$ p4prism ")[1:]:
        arguments, *shown = example.splitlines()
        command = [sys.executable, "-m", "p4prism", *shlex.split(arguments)]
        done = subprocess.run(command, capture_output=True, text=True)
        pattern = "".join(r"(.*\n)*" if line == "..." else re.escape(line) + "\n" for line in shown)
        assert re.fullmatch(pattern, done.stderr + done.stdout), done.stderr + done.stdout


def test_python_examples(checkout):
    for block in blocks("python"):
        assert "assert " in block
        exec(block, {})


def test_file_examples(write):
    ((topology,), (demands,)) = blocks("yaml"), blocks("csv")
    assert len(load_demands(write(demands, "csv"), load_topology(write(topology))).flows) == 2


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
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
            assert package != "verify" or used <= {"model", "verify"}, file
