import socket
from dataclasses import replace
from pathlib import Path

import pytest
from brute_force import by_plan, by_policy
from finsy.proto import p4r
from hypothesis import given, settings
from p4prism import (
    NotProvedError,
    Options,
    SwitchError,
    apply_plan,
    compile_plan,
    load_policy,
    load_topology,
)
from p4prism.pipeline.codec import Codec, action_call, entry_key
from p4prism.pipeline.entries import TableEntry, switch_entries
from p4prism.pipeline.program import Program
from p4prism.runtime import apply
from p4prism.runtime.client import Client
from p4prism.runtime.sequence import Step, writes_between
from strategies import NARROW_PACKETS, policies, topologies
from transcripts import PROGRAMS

TOPO = Path(__file__).parent.parent / "topo"
CODEC = Codec(Program.load().p4info)


@pytest.fixture(scope="module")
def plan():
    return compile_plan(load_topology(TOPO / "campus.yaml"), load_policy(TOPO / "campus.acl"))


@pytest.fixture
def network(start_network, plan):
    with start_network(plan.topology) as running:
        yield running


def connect(network, switch="core", device_id=3, **options):
    return Client(switch, network.addresses[switch], device_id, **options)


def held(network):
    with connect(network) as client:
        return {entry_key(entry): action_call(entry) for entry in client.table_entries()}


def writes(plan, network, **options):
    changes = apply_plan(plan, addresses=network.addresses, **options).values()
    return sum(change.writes + change.pipeline for change in changes)


def test_only_the_difference_is_written(plan, network):
    everything = sum(1 + len(list(switch_entries(plan, s))) for s in range(len(plan.switches)))
    assert writes(plan, network, dry_run=True) == everything
    assert writes(plan, network) == everything
    assert writes(plan, network) == 0
    original = held(network)
    with connect(network) as client:
        client.become_primary()
        gone = p4r.Entity(table_entry=client.table_entries()[0])
        stray = p4r.Entity(
            table_entry=CODEC.encode(TableEntry("ports", {"port": 99}, "link_port", {}))
        )
        client.write(
            [p4r.Update(type="DELETE", entity=gone), p4r.Update(type="INSERT", entity=stray)]
        )
    assert writes(plan, network) == 2
    other = compile_plan(plan.topology, None, Options(header="tunnel"))
    assert writes(other, network) == writes(plan, network) > 0
    assert held(network) == original


def test_another_program_with_entries_is_cleared_only_on_request(plan, network):
    entry = Codec(PROGRAMS["probe"].p4info).encode(
        TableEntry("by_type", {"ether_type": 1}, "punt", {})
    )
    with connect(network) as client:
        client.become_primary()
        client.set_pipeline(PROGRAMS["probe"])
        client.write([p4r.Update(type="INSERT", entity=p4r.Entity(table_entry=entry))])
    with pytest.raises(SwitchError, match=r"switch core .* --replace-pipeline"):
        writes(plan, network)
    with connect(network, "office", 1) as untouched:
        assert untouched.pipeline_cookie() is None
    assert writes(plan, network, replace_pipeline=True) > 0
    assert writes(plan, network) == 0


def test_a_second_controller_is_told_that_it_is_not_primary(plan, network):
    with connect(network, election_id=5) as rival:
        rival.become_primary()
        for election_id in (1, 5):
            with pytest.raises(SwitchError, match=r"switch core .* not primary"):
                writes(plan, network, election_id=election_id)
        assert writes(plan, network, election_id=6) > 0


def test_a_refused_write_names_the_switch_and_the_policy_line(plan, network, monkeypatch):
    def twice(plan, switch):
        entries = list(switch_entries(plan, switch))
        return entries + [entry for entry in entries if entry.table == "acl"]

    monkeypatch.setattr(apply, "switch_entries", twice)
    with pytest.raises(
        SwitchError, match=r"switch \w+ .* refused an entry of acl for .*campus.acl:\d+"
    ):
        writes(plan, network)


@pytest.mark.parametrize(
    ("listening", "reason"), [(False, "unreachable"), (True, "no answer in 0.5 s")]
)
def test_a_dead_or_silent_switch_is_named(plan, listening, reason):
    with socket.socket() as mock:
        mock.bind(("127.0.0.1", 0))
        if listening:
            mock.listen(16)
        addresses = dict.fromkeys(plan.tables, f"127.0.0.1:{mock.getsockname()[1]}")
        with pytest.raises(SwitchError, match=f"switch office .*{reason}"):
            apply_plan(plan, addresses=addresses, timeout=0.5)


def test_a_wrong_plan_is_not_installed(plan, network):
    with pytest.raises(NotProvedError, match="nothing was written"):
        writes(replace(plan, initial_rank=0), network)
    with connect(network) as client:
        assert client.pipeline_cookie() is None


@settings(max_examples=settings().max_examples // 4)
@given(topologies(), policies(5), policies(5))
def test_a_change_of_rules_never_passes_what_both_deny(topology, before, after):
    after = replace(after, acl=replace(after.acl, default_permit=before.acl.default_permit))
    old, new = (
        compile_plan(topology, p, Options(strategy="carry", routing="ecmp"))
        for p in (before, after)
    )
    pending, entries = [], {}
    for switch in range(len(topology.switches)):
        for entry in (*switch_entries(old, switch), *switch_entries(new, switch)):
            entries[switch, entry_key(CODEC.encode(entry))] = entry.source
        installed = map(CODEC.encode, switch_entries(old, switch))
        pending += [
            (w, switch) for w in writes_between(installed, switch_entries(new, switch), CODEC)
        ]
    assert not any(write.step[0] in (Step.CLOSE_PATHS, Step.OPEN_PATHS) for write, _ in pending)
    forbidden = [
        (sender, packet)
        for packet in NARROW_PACKETS
        if (sender := topology.ownership.owner(packet.src)) is not None
        and by_policy(old, sender, packet)[0] is by_policy(new, sender, packet)[0] is None
    ]
    tables = list(old.switches)
    for write, switch in sorted(pending, key=lambda item: item[0].step):
        if write.table == "acl":
            entry = entries[switch, entry_key(write.update.entity.table_entry)]
            kept = [other for other in tables[switch].acl if other[:3] != entry[:3]]
            tables[switch] = replace(
                tables[switch], acl=kept + [entry] * (write.update.type != p4r.Update.DELETE)
            )
            between = replace(old, switches=tables)
            assert not any(
                fate[0] is not None for sent in forbidden for fate in by_plan(between, *sent)
            )
