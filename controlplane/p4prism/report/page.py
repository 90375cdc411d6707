"""Packs a plan's facts, the style and the scripts into one file."""

import gzip
import hashlib
import json
from base64 import b64encode
from importlib.resources import files
from string import Template

from p4prism.compiler.build import Progress
from p4prism.model.plan import Plan
from p4prism.report.comparison import comparison, job_of
from p4prism.report.facts import plan_facts

_SCRIPTS = ("elements.js", "map.js", "explorer.js", "panels.js")


def report_page(plan: Plan, compare: bool = True, progress: Progress = lambda stage: None) -> str:
    """Users' text is in the page only as base64, and the scripts show it only as text nodes."""
    context = job_of(plan)
    progress("comparing strategies")
    bars = comparison(plan, context, compare)
    progress("drawing")
    facts = json.dumps({**plan_facts(plan, context), "bars": bars}, separators=(",", ":"))
    script = "\n".join(map(_asset, _SCRIPTS))
    return Template(_asset("page.html")).substitute(
        style=_asset("page.css"),
        script=script,
        digest=b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        facts=b64encode(gzip.compress(facts.encode(), 6, mtime=0)).decode(),
    )


def _asset(name: str) -> str:
    return (files("p4prism.report") / "assets" / name).read_text("utf-8")
