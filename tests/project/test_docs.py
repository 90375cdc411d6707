"""The examples in the manual run, and print what they show."""

import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from p4prism import compile_plan, load_demands, load_policy, load_topology
from tests.support.commands import COMMAND, free_ports, run
from tests.support.paths import ROOT

PACKAGE = ROOT / "controlplane/p4prism"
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
    options = {"stateless": True, "interfaces": {"eth1": ["h1"]}, "topology": topology}
    sizes = {"edge.conf": 1, "rules.v4": 2, "rules.csv": 3}
    assert {file: len(load_policy(file, **options).rules) for file in sizes} == sizes


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            text = (page.parent / (target or page.name)).read_text(errors="replace")
            headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert not anchor or anchor in anchors, page


def test_the_files_that_the_developers_page_names_exist():
    text = (ROOT / "docs/development.md").read_text()
    tops = "|".join(folder.name for root in (ROOT, PACKAGE) for folder in root.glob("[a-z]*/"))
    names = set(re.findall(rf"(?<![\w/.])(?:{tops})/[\w/]*(?:\.\w+)*", text)) - {"build/coverage"}
    assert len(names) > 30
    assert not {
        name for name in names if not any((root / name).exists() for root in (ROOT, PACKAGE))
    }


def test_a_module_and_a_line_add_a_strategy_or_a_reader(checkout, tmp_path):
    package = shutil.copytree(PACKAGE, tmp_path / "source/p4prism")
    for module, table, opening, line in (
        (
            "everywhere.py",
            "compiler/placement/strategies.py",
            "STRATEGY_NAMES = (",
            '"everywhere",',
        ),
        (
            "blocklist.py",
            "formats/policy/readers.py",
            "READERS = {",
            '"blocklist": Reader("block lists", "blocklist", "BlockList"),',
        ),
    ):
        file = package / table
        shutil.copy(module, file.parent)
        file.write_text(file.read_text().replace(opening, opening + line))
    Path("list").write_text("block-protocol 47\n")
    arguments = ["compile", "topo/campus.yaml", "list", "--json"]
    for flags in (["--strategy", "everywhere", "-o", "first.json"], ["--from", "first.json"]):
        facts = json.loads(run(*arguments, *flags, PYTHONPATH=str(package.parent)).stdout)
        assert (facts["strategy"], set(facts["tables"].values())) == ("everywhere", {1})
    Path("list").write_text("block-protocol 47\nblock-protocol 300\n")
    assert "list:2: " in run(*arguments, status=2, PYTHONPATH=str(package.parent)).stderr
