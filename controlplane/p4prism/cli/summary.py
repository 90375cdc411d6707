"""What `compile` says of a plan."""

from functools import reduce
from operator import or_

from p4prism.cli.output import say, say_table
from p4prism.model.plan import Plan, SwitchTables
from p4prism.model.ranks import denies
from p4prism.model.services import SERVICE_KEY

_SWITCHES_SHOWN, _MOVES_SHOWN = 20, 10


def gap(plan: Plan) -> float:
    """The bound is for the ACL beside the services, so steering entries are left out."""
    bound = plan.summary.lower_bound
    return (
        max(len(tables.acl) + len(tables.services) for tables in plan.switches) / bound - 1
        if bound
        else 0.0
    )


def plan_facts(plan: Plan) -> dict[str, object]:
    summary, label_bits = plan.summary, plan.label_bits
    final = [e.final for tables in plan.switches for e in tables.acl if denies(e.rank)]
    steering: dict[str, object] = {}
    if plan.steering is not None:
        steering = {
            "delivered_share": plan.steering.delivered_share,
            "value": plan.steering.value,
            "value_bound": plan.steering.value_bound,
            "mean_stretch": plan.steering.mean_stretch,
            "flows": len(plan.steering.demands.flows),
            "steering_entries": sum(len(tables.steering) for tables in plan.switches),
        }
    return {
        **steering,
        **_service_facts(plan),
        "strategy": summary.strategy,
        "method": summary.method,
        "tables": plan.tables,
        "largest_table": plan.largest_table,
        "total_entries": plan.total_entries,
        "lower_bound": summary.lower_bound,
        "gap": round(gap(plan), 4),
        "rules": plan.policy.first_rules[-1],
        "policy_entries": summary.policy_entries,
        "reachable_entries": summary.reachable_entries,
        "compressed_entries": summary.compressed_entries,
        "deny_entries": len(final),
        "final_deny_entries": sum(final),
        "label_bits": label_bits,
        "label_bound": summary.label_bound,
        "labels_optimal": label_bits == summary.label_bound,
        "header": plan.header.name,
        "added_bytes": plan.header.added_bytes,
        "other_tables": _other_tables(plan),
        "stopped_by_time_limit": summary.stopped_by_time_limit,
        "notices": summary.notices,
    }


def _service_facts(plan: Plan) -> dict[str, object]:
    if (migration := plan.summary.migration) is None:
        return {}
    entries = sum(len(tables.services) for tables in plan.switches)
    before = migration.entries_before
    return {
        "services": len(plan.policy.services),
        "migration": migration.method,
        "service_entries": entries,
        "service_entries_before": before,
        "service_entries_saved": None if before is None else before - entries,
        "service_floor": migration.floor,
        "moved": [{"service": name, "from": start, "to": ends} for name, start, ends in plan.moves],
    }


def _say_services(plan: Plan) -> None:
    if (migration := plan.summary.migration) is None:
        return
    entries = sum(len(tables.services) for tables in plan.switches)
    before = migration.entries_before
    saving = "" if before is None else f"; left in place, {before:,} (saved {before - entries:,})"
    say(
        f"Services  {len(plan.policy.services):,} in {entries:,} entries{saving}; with no"
        f" conflict, {migration.floor:,}"
    )
    for name, start, ends in plan.moves[:_MOVES_SHOWN]:
        say(
            f"          moved {name} from {start} to {', '.join(ends[:4])}"
            + ", ..." * (len(ends) > 4)
        )
    if len(plan.moves) > _MOVES_SHOWN:
        say(f"          and {len(plan.moves) - _MOVES_SHOWN:,} more; --json lists all")


def _other_tables(plan: Plan) -> dict[str, dict[str, int]]:
    """An ingress holds every prefix as a destination. A switch that steers, or slices a service,
    holds them as senders or receivers too."""

    def lookups(tables: SwitchTables) -> int:
        tested = reduce(or_, (entry.match.mask for entry in tables.services), 0)
        senders, receivers = (SERVICE_KEY.unpack(tested)[end] for end in ("sender", "receiver"))
        return bool(senders or plan.steering) + bool(receivers)

    edge = {switch for switch, _ in plan.classes}
    return {
        name: {
            "labels": len(tables.labels),
            "paths": sum(len(route.paths) for route in tables.routes.values()),
            "addresses": len(tables.sources)
            + len(plan.destinations) * ((index in edge) + lookups(tables)),
        }
        for index, (name, tables) in enumerate(zip(plan.tables, plan.switches, strict=True))
    }


def say_summary(plan: Plan) -> None:
    facts, summary, topology = plan_facts(plan), plan.summary, plan.topology
    say(f"Network   {len(topology.switches):,} switches, {len(topology.hosts):,} hosts")
    say(
        f"Policy    {facts['rules']:,} rules, {summary.policy_entries:,} entries:"
        f" {summary.reachable_entries:,} can match traffic, {summary.compressed_entries:,} to place"
    )
    say(f"Strategy  {summary.strategy} ({summary.method})")
    say(
        f"Tables    largest {plan.largest_table:,}, lower bound {summary.lower_bound:,}"
        f" (gap {gap(plan):.1%}), total {plan.total_entries:,}"
    )
    if all(switch.capacity is not None for switch in topology.switches):
        limits = zip(plan.tables.values(), topology.switches, strict=True)
        use = max((entries / s.capacity for entries, s in limits if s.capacity), default=0)
        say(f"          the fullest switch is at {use:.0%} of its capacity")
    _say_services(plan)
    if steering := plan.steering:
        say(
            f"Steering  {steering.delivered_share:.2%} of the rate of {facts['flows']:,} flows"
            f" never reaches the controller, with {facts['steering_entries']:,} entries"
            f" ({steering.mode})\n"
            f"          value {steering.value:g}, at most {steering.value_bound:g};"
            f" mean stretch {steering.mean_stretch:.2f}"
        )
    if facts["deny_entries"]:
        say(
            f"Drops     {facts['final_deny_entries']:,} of {facts['deny_entries']:,} deny entries"
            " drop at once; other denied packets go on to their last switch"
        )
    quality = (
        "optimal for these paths" if facts["labels_optimal"] else f"bound {summary.label_bound}"
    )
    say(
        f"Labels    {facts['label_bits']} bits ({quality}), {plan.header.name} header,"
        f" {plan.header.added_bytes} bytes added"
    )
    for stage in summary.stopped_by_time_limit:
        say(f"          the search for {stage} stopped at --time-limit")
    say()
    others, tables = _other_tables(plan), plan.tables
    fullest = sorted(topology.switches, key=lambda switch: -tables[switch.name])[:_SWITCHES_SHOWN]
    say_table(
        ("switch", "ternary", "capacity", "labels", "paths", "addresses"),
        (
            (
                s.name,
                tables[s.name],
                "-" if s.capacity is None else s.capacity,
                *others[s.name].values(),
            )
            for s in topology.switches
            if s in fullest
        ),
    )
    if len(tables) > _SWITCHES_SHOWN:
        say(f"  and {len(tables) - _SWITCHES_SHOWN:,} more, none fuller; --json lists all")
