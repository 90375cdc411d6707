"""Recognises an input by its content and hands it to its reader."""

import os
import re
from dataclasses import replace
from pathlib import Path

from p4prism.formats.cisco.config import CiscoConfig, looks_like_cisco
from p4prism.formats.cisco.reader import read_acl
from p4prism.formats.classbench import read_classbench
from p4prism.formats.sndlib import read_sndlib
from p4prism.formats.text import FilePath, read_text
from p4prism.formats.topology_graph import (
    FAT_TREE_NAME,
    TOPOHUB_NAME,
    fat_tree,
    read_graphml,
    read_topohub,
)
from p4prism.formats.topology_yaml import read_native
from p4prism.formats.values import quoted
from p4prism.model.errors import InputError, suggest
from p4prism.model.policy import Policy
from p4prism.model.topology import Topology

_TOPOLOGY_READERS = {"yaml": read_native, "graphml": read_graphml, "sndlib": read_sndlib}
_POLICY_FORMATS = ("cisco", "classbench")


def load_topology(
    source: FilePath, *, format: str | None = None, link_capacities: bool = False
) -> Topology:
    """Read a YAML, GraphML or SNDlib file, a topohub name such as `sndlib/geant`, or `fattree:K`.

    An SNDlib file's link capacities are kept only with `link_capacities`.
    """
    name = os.fspath(source)
    if format is not None and format not in _TOPOLOGY_READERS:
        raise InputError(f"unknown format {quoted(format)}; {suggest(format, _TOPOLOGY_READERS)}")
    if TOPOHUB_NAME.fullmatch(name) and not Path(name).exists():
        return read_topohub(name)
    if FAT_TREE_NAME.fullmatch(name) and not Path(name).exists():
        return fat_tree(name)
    text = read_text(name)
    if format is None and text.lstrip().startswith("<"):
        format = "sndlib" if "<networkStructure" in text else "graphml"
    if format == "sndlib":
        return read_sndlib(text, name, link_capacities)
    return _TOPOLOGY_READERS[format or "yaml"](text, name)


def load_policy(
    path: FilePath,
    *,
    acl: str | None = None,
    format: str | None = None,
    strict_fragments: bool = False,
    count_all: bool = False,
) -> Policy:
    """Read a ClassBench set, or the ACL named `acl` (or the only one) in a Cisco config.

    With `strict_fragments`, a layer-4 permit does not let later fragments through as on IOS.
    With `count_all`, every rule gets a counter.
    """
    name, text = os.fspath(path), read_text(path)
    format = format or _policy_format(text, name)
    if format == "cisco":
        policy = read_acl(CiscoConfig(text, name), acl, strict_fragments)
    elif format != "classbench":
        raise InputError(f"unknown format {quoted(format)}; {suggest(format, _POLICY_FORMATS)}")
    elif acl is not None:
        raise InputError("is a ClassBench set, which has no named ACLs; leave out --acl", name)
    else:
        policy = read_classbench(text, name)
    if count_all:
        counted = tuple(replace(rule, counted=True) for rule in policy.acl.rules)
        policy = replace(policy, acl=replace(policy.acl, rules=counted))
    return policy


def _policy_format(text: str, file: str) -> str:
    if re.search(r"^[^\S\n]*@ ?\d+\.", text, re.MULTILINE):
        return "classbench"
    if looks_like_cisco(text):
        return "cisco"
    problem = "holds no Cisco ACL or ClassBench rule; check the file, or give --policy-format"
    raise InputError(problem, file, 1)
