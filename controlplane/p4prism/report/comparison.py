"""The largest table that the other strategies would need for a plan's policy."""

from dataclasses import replace
from typing import Any

from p4prism.compiler.acl.variants import AclVariants
from p4prism.compiler.context import CompileContext
from p4prism.compiler.options import Options
from p4prism.compiler.placement.ingress import place_at_ingress
from p4prism.compiler.placement.palette import first_try, place_by_palette
from p4prism.compiler.reserved import ReservedEntries
from p4prism.model.plan import Plan

_MOST_FOR_A_FULL_SEARCH = 3000


def job_of(plan: Plan) -> CompileContext:
    """With no capacities, and the plan's services where they are."""
    topology = plan.topology.with_capacity(None).with_tcam_bits(None)
    options = replace(Options.of_plan(plan), capacity=None, tcam_bits=None)
    reserved = ReservedEntries(
        services={at: tables.services for at, tables in enumerate(plan.switches)}
    )
    demands = plan.steering.demands if plan.steering else None
    context = CompileContext.start(
        topology, options, plan.filters, demands, services=plan.policy.services, outage=plan.outage
    )
    return replace(context, reserved=reserved)


def comparison(plan: Plan, context: CompileContext, with_rivals: bool) -> list[dict[str, Any]]:
    """Steering entries are left out, as they are from the bound."""
    summary, bars = plan.summary, []
    if with_rivals and plan.policy.acls:
        acl = AclVariants(context, plan.policy, None).shortest
        quickly = len(acl.entries) > _MOST_FOR_A_FULL_SEARCH
        palette = first_try if quickly else place_by_palette
        rivals = place_at_ingress(context, acl), palette(context, acl)
        names = "Ingress", "Palette (first try)" if quickly else "Palette"
        bars = [
            ("rival", name, spread.largest, spread.method)
            for name, spread in zip(names, rivals, strict=True)
            if spread is not None
        ]
    own = max(len(tables.acl) + len(tables.services) for tables in plan.switches)
    bars.append(("own", "This plan", own, f"{summary.strategy}: {summary.method}"))
    bars.append(("bound", "Lower bound", summary.lower_bound, "for these entries and paths"))
    return [dict(zip(("kind", "name", "entries", "note"), bar, strict=True)) for bar in bars]
