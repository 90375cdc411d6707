"""What `compile` says of a plan."""

from collections.abc import Mapping
from dataclasses import asdict

from p4prism.cli.output import say, say_table
from p4prism.model.plan import Plan
from p4prism.model.ranks import denies
from p4prism.pipeline.memory import SwitchMemory, plan_memory

_ADDRESS_TABLES = [
    f"{role}_{family}"
    for role in ("sources", "destinations", "senders", "receivers")
    for family in ("ipv4", "ipv6")
]
_SWITCHES_SHOWN, _MOVES_SHOWN = 20, 10


def gap(plan: Plan) -> float:
    """How far the largest table is above its lower bound, which leaves steering entries out."""
    bound = plan.summary.lower_bound
    return _largest_unsteered(plan) / bound - 1 if bound else 0.0


def _largest_unsteered(plan: Plan) -> int:
    sizes = zip(plan.tables.values(), plan.switches, strict=True)
    return max(entries - len(tables.steering) for entries, tables in sizes)


def plan_facts(plan: Plan) -> dict[str, object]:
    """What `compile --json` prints."""
    return _facts(plan, plan_memory(plan))


def _facts(plan: Plan, memory: Mapping[str, SwitchMemory]) -> dict[str, object]:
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
        "other_tables": {name: _other_tables(held) for name, held in memory.items()},
        "memory": {name: asdict(held) for name, held in memory.items()},
        "largest_tcam_bits": max(held.tcam.bits for held in memory.values()),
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


def _other_tables(memory: SwitchMemory) -> dict[str, int]:
    """The entries that each version of the plan has for labels, paths and addresses."""
    return {
        "labels": memory.for_one_version("labels"),
        "paths": memory.for_one_version("paths"),
        "addresses": sum(map(memory.for_one_version, _ADDRESS_TABLES)),
    }


def say_summary(plan: Plan) -> None:
    """Print what `compile` says of a plan."""
    memory = plan_memory(plan)
    facts = _facts(plan, memory)
    summary = plan.summary
    topology = plan.topology
    say(f"Network   {len(topology.switches):,} switches, {len(topology.hosts):,} hosts")
    say(
        f"Policy    {facts['rules']:,} rules, {summary.policy_entries:,} entries:"
        f" {summary.reachable_entries:,} can match traffic, {summary.compressed_entries:,} to place"
    )
    say(f"Strategy  {summary.strategy} ({summary.method})")
    bound = f"lower bound {summary.lower_bound:,} (gap {gap(plan):.1%})"
    if plan.steering is None:
        say(f"Tables    largest {plan.largest_table:,}, {bound}, total {plan.total_entries:,}")
    else:
        say(f"Tables    largest {plan.largest_table:,}, total {plan.total_entries:,}")
        if summary.lower_bound:
            say(f"          without steering, largest {_largest_unsteered(plan):,}, {bound}")
    if all(switch.capacity is not None for switch in topology.switches):
        limits = zip(plan.tables.values(), topology.switches, strict=True)
        use = max((entries / s.capacity for entries, s in limits if s.capacity), default=0)
        say(f"          the fullest switch is at {use:.0%} of its capacity")
    tcam_bits = max(held.tcam.bits for held in memory.values())
    sram_bits = max(held.lpm.bits + held.exact.bits for held in memory.values())
    say(f"Memory    at most {tcam_bits:,} key bits of TCAM on a switch, and {sram_bits:,} of SRAM")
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
        say(f"          the search for {stage} was cut short; a longer --time-limit lets it run on")
    say()
    _say_switches(plan, memory)


def _say_switches(plan: Plan, memory: Mapping[str, SwitchMemory]) -> None:
    """Entries and key bits, for the switches with the most TCAM entries."""
    switches = plan.topology.switches
    fullest = sorted(memory, key=lambda name: -memory[name].tcam.entries)[:_SWITCHES_SHOWN]
    rows = []
    for switch in switches:
        if switch.name in fullest:
            held = memory[switch.name]
            capacity = "-" if switch.capacity is None else switch.capacity
            sram = (held.lpm.entries, held.lpm.bits, held.exact.entries, held.exact.bits)
            rows.append((switch.name, held.tcam.entries, capacity, held.tcam.bits, *sram))
    say_table(("switch", "TCAM", "capacity", "bits", "LPM", "bits", "exact", "bits"), rows)
    if len(switches) > _SWITCHES_SHOWN:
        say(f"  and {len(switches) - _SWITCHES_SHOWN:,} more, none fuller; --json lists all")
