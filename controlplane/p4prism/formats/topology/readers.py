"""The table of topology readers, and how a file finds its own.

To add a format, write a function of a file's text and name, and give it a line in `READERS`. It
returns a `Graph` (as `graphs/sndlib.py` does) or, if the format has hosts and ports of its own,
what a `TopologyBuilder` builds. Nothing here imports a reader, so that start-up stays quick.
"""

import re
from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from p4prism.formats.topology.graphs.graph import Graph
    from p4prism.model.topology import Topology


class Reader(NamedTuple):
    """A format: what to call it, where its reader is, and a pattern that only its files hold."""

    title: str
    module: str  # inside this package
    function: str
    sign: str  # a regular expression, in which ^ and $ match on every line

    def load(self) -> "Callable[[str, str], Graph | Topology]":
        """Import the function."""
        module = import_module(f"{__package__}.{self.module}")
        function: Callable[[str, str], Graph | Topology] = getattr(module, self.function)
        return function


_JSON = r"(?s)\A\s*+\{"
_FIRST_LINE = r"\A(?:\s|#.*)*+"

# The first whose sign is found reads the file, so the loosest signs come last.
READERS = {
    "sndlib": Reader(
        "SNDlib", "graphs.sndlib", "read_sndlib", r"(?s)\A\s*+<.*<(\w+:)?networkStructure"
    ),
    "graphml": Reader("GraphML", "graphs.graphml", "read_graphml", r"\A\s*+<"),
    "dot": Reader(
        "Graphviz DOT",
        "graphs.dot",
        "read_dot",
        r'(?i)\A(?:\s|(?:#|//).*|/\*(?s:.*?)\*/)*+(strict\s+)?(di)?graph\b\s*+("[^"]*"|\w*+)\s*+\{',
    ),
    "p4app": Reader(
        "p4-utils' p4app.json",
        "labs.p4app",
        "read_p4app",
        _JSON + r'(?>.*?"topology"\s*:\s*\{)(?!.*"prefixes").*"switches"\s*:\s*\{',
    ),
    "containerlab": Reader(
        "containerlab", "labs.containerlab", "read_containerlab", r"""^["']?topology["']?[ \t]*:"""
    ),
    "node-link": Reader(
        "node-link JSON",
        "graphs.node_link",
        "read_node_link",
        _JSON + r'(?!.*"switches"\s*:\s*[\[{]).*"nodes"\s*:\s*\[',
    ),
    "p4-tutorial": Reader(
        "the P4 tutorials' topology.json",
        "labs.tutorial",
        "read_tutorial",
        _JSON + r'(?!.*"prefixes").*("ip"\s*:|"hosts"\s*:\s*(\[\s*"|\{\s*"[^"]*"\s*:\s*\{\s*\}))',
    ),
    "yaml": Reader(
        "native YAML", "native", "read_native", r"""(^|[{,])[ \t]*+["']?switches["']?[ \t]*:"""
    ),
    "gml": Reader("GML", "graphs.gml", "read_gml", r"(?i)^[ \t]*+graph\s*+\["),
    "rocketfuel": Reader(
        "Rocketfuel",
        "graphs.edge_list",
        "read_rocketfuel",
        _FIRST_LINE + r"(?=\S++[ \t]++\S++[ \t]++[\d.]++[ \t]*$)(?s:.*?)[\w,]\+[A-Za-z]",
    ),
    "edge-list": Reader(
        "edge lists",
        "graphs.edge_list",
        "read_edge_list",
        # Two short cells to start a line, in a file that does not start as YAML does.
        r"\A(?!(?:\s|#.*|---)*+(\{|-\s|[\w-]+:(\s*$|\s+[\[{])))(?s:.*?)"
        r"^[ \t]*+(?!#)([^\s,;]++[ \t]++\S++([ \t]++[^\s#{]++)?+[ \t]*+($|[#{])|[^\n,;\t]++[,;\t])",
    ),
}

# These are looked for before any reader's sign, so each must be hard to meet by chance.
_FORMATS_NOT_READ = {
    "a Mininet script": r"^[ \t]*+(from|import) (mininet|ipmininet|mn_wifi)\b",
    "a p4-utils script": r"^[ \t]*+(from|import) p4utils\b",
    "a Python program": r"^(from [\w.]+ import |import [\w.]+ as \w+$|def \w+\(.*\):$)",
    "a p4app manifest": _JSON + r'(?=.*"targets"\s*:).*"(multiswitch|mininet)"\s*:',
    "a GNS3 project": _JSON + r'(?=.*"project_id"\s*:).*"computes"\s*:',
    "Cytoscape JSON (export GraphML)": _JSON + r'(?>.*?"elements"\s*:\s*\{).*"nodes"\s*:\s*\[',
    "a draw.io diagram": r"(?s)\A\s*+<.*?<mxGraphModel\b|\A\s*+(<\?[^>]*>\s*+)?<mxfile\b",
    "GEXF (export GraphML)": r"\A\s*+(<\?[^>]*>\s*+)?<gexf\b",
    "an EVE-NG lab": r"\A\s*+(<\?[^>]*>\s*+)?<lab\b",
    "a Cisco Modeling Labs file": r"^[ \t-]++node_definition:",
    "a netlab topology": r"(?s)\A(?!.*^(topology|switches)\s*:)(?=.*^nodes:).*^links:",
    "a Pajek network": r"(?i)^\*vertices \d",
    "a Mermaid diagram": r"\A\s*+(graph|flowchart) (TB|TD|BT|LR|RL);?$",
}


def topology_format_of(text: str) -> str | None:
    """The name of the first reader whose sign is in a text, if there is one."""
    return next((name for name, reader in READERS.items() if _holds(text, reader.sign)), None)


def format_not_read(text: str) -> str | None:
    """What a text is, if it is a topology in a well-known format that has no reader."""
    return next((kind for kind, sign in _FORMATS_NOT_READ.items() if _holds(text, sign)), None)


def _holds(text: str, sign: str) -> bool:
    return re.search(sign, text, re.MULTILINE) is not None
