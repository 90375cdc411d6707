"""Recognises a topology by its content and hands it to its reader."""

import os
import re
from pathlib import Path
from typing import Any

import networkx as nx

from p4prism.formats.syntax.text import FilePath, read_text
from p4prism.formats.syntax.values import quoted
from p4prism.formats.topology.from_networkx import from_networkx
from p4prism.formats.topology.gml import read_gml, read_rocketfuel
from p4prism.formats.topology.graphml import (
    FAT_TREE_NAME,
    TOPOHUB_NAME,
    fat_tree,
    read_graphml,
    read_topohub,
)
from p4prism.formats.topology.inherit import inherit
from p4prism.formats.topology.labs import read_containerlab, read_tutorial
from p4prism.formats.topology.native import read_native
from p4prism.formats.topology.sndlib import read_sndlib
from p4prism.model.errors import InputError, suggest
from p4prism.model.plan import Plan
from p4prism.model.topology import Topology

_READERS = {
    "yaml": read_native,
    "graphml": read_graphml,
    "gml": read_gml,
    "sndlib": read_sndlib,
    "rocketfuel": read_rocketfuel,
    "p4-tutorial": read_tutorial,
    "containerlab": read_containerlab,
}
# The first that is found decides.
_SIGNS = (
    ("sndlib", r"(?s)\A\s*<.*<(\w+:)?networkStructure"),
    ("graphml", r"\A\s*<"),
    ("containerlab", r"""(?m)^["']?topology["']?[ \t]*:"""),
    ("p4-tutorial", r'(?s)\A\s*\{(?!.*"prefixes")(?=.*"ip"\s*:)'),
    ("yaml", r"""(?m)(^|[{,])[ \t]*["']?switches["']?[ \t]*:"""),
    ("gml", r"(?mi)^[ \t]*graph\s*\["),
    ("rocketfuel", r"\A\s*(#.*\n\s*)*\S*[^\s:][ \t]+\S+[ \t]+[\d.]+[ \t]*(\n|\Z)"),
)


def load_topology(
    source: "FilePath | nx.Graph[Any]",
    *,
    format: str | None = None,
    link_capacities: bool = False,
    previous: Plan | None = None,
) -> Topology:
    """Read a file, a topohub name such as `sndlib/geant`, `fattree:K`, or a networkx graph.

    An SNDlib file's link capacities are kept only with `link_capacities`. With `previous`, what
    the file leaves to defaults is as it was in that plan.
    """
    topology = _read(source, format, link_capacities)
    return topology if previous is None else inherit(topology, previous.topology)


def _read(
    source: "FilePath | nx.Graph[Any]", format: str | None, link_capacities: bool
) -> Topology:
    if isinstance(source, nx.Graph):
        return from_networkx(source)
    name = os.fspath(source)
    if format is not None and format not in _READERS:
        raise InputError(f"unknown format {quoted(format)}; {suggest(format, _READERS)}")
    if TOPOHUB_NAME.fullmatch(name) and not Path(name).exists():
        return read_topohub(name)
    if FAT_TREE_NAME.fullmatch(name) and not Path(name).exists():
        return fat_tree(name)
    text = read_text(name)
    format = format or next((kind for kind, sign in _SIGNS if re.search(sign, text)), "yaml")
    if format == "sndlib":
        return read_sndlib(text, name, link_capacities)
    return _READERS[format](text, name)
