"""Spread a large policy over small switch tables, prove it equivalent, and install it.

Only the names in `__all__`, here and in the packages of `p4prism.algorithms`, are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from p4prism.compiler.build import compile_plan
    from p4prism.compiler.options import Options
    from p4prism.formats.demands import load_demands
    from p4prism.formats.load import load_policy, load_topology
    from p4prism.formats.plan_reader import load_plan
    from p4prism.formats.plan_writer import save_plan
    from p4prism.lab.trace import trace_packets
    from p4prism.model.errors import (
        DoesNotFitError,
        InputError,
        NotProvedError,
        P4PrismError,
        SwitchError,
    )
    from p4prism.runtime.apply import apply_plan
    from p4prism.verify.proof import verify_plan

__all__ = [
    "DoesNotFitError",
    "InputError",
    "NotProvedError",
    "Options",
    "P4PrismError",
    "SwitchError",
    "apply_plan",
    "compile_plan",
    "load_demands",
    "load_plan",
    "load_policy",
    "load_topology",
    "save_plan",
    "trace_packets",
    "verify_plan",
]

_MODULES = {
    "Options": "compiler.options",
    "apply_plan": "runtime.apply",
    "compile_plan": "compiler.build",
    "load_demands": "formats.demands",
    "load_plan": "formats.plan_reader",
    "load_policy": "formats.load",
    "load_topology": "formats.load",
    "save_plan": "formats.plan_writer",
    "trace_packets": "lab.trace",
    "verify_plan": "verify.proof",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that `--help` does not wait for the solvers."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES.get(name, 'model.errors')}"), name)
