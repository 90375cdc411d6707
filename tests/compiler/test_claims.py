"""What a compile tells its user is true: its warnings, its bounds and its time limits."""

from dataclasses import replace

import pytest

from p4prism import (
    DoesNotFitError,
    InputError,
    Options,
    compile_plan,
    load_demands,
    load_policy,
    load_topology,
    trace_packets,
    verify_plan,
)
from tests.support.paths import DATA, TOPO

CASES = DATA / "cases/compile"
TWO_HOSTS = load_topology(CASES / "order-topology.yaml")


def notices(write, *rules):
    text = "".join(f"access-list 100 {rule}\n" for rule in (*rules, "permit ip any any"))
    policy = load_policy(write(text, "rules.acl"))
    found = compile_plan(TWO_HOSTS, policy).summary.notices
    return [notice.rpartition("rules.acl:")[2] for notice in found if notice not in policy.notices]


def test_a_rule_that_can_match_nothing_is_named_with_the_reason(write):
    assert notices(
        write,
        "deny ip host 10.0.1.1 any",
        "deny ip host 10.0.9.1 any",
        "deny ip any host 10.0.9.1",
        "deny ip host 10.0.1.2 host 10.0.1.3",
    ) == [
        "2: this rule can match no traffic, as no host owns its source addresses",
        "3: this rule can match no traffic, as no host owns its destination addresses",
        "4: this rule can match no traffic, as its sources and destinations are all on host h1",
    ]


def test_many_idle_rules_share_a_warning_and_a_wholly_idle_policy_gets_a_stronger_one(write):
    idle = [f"deny ip host 10.0.9.{n} any" for n in range(9)]
    (some,) = notices(write, "deny ip host 10.0.1.1 any", *idle)
    assert some.startswith("2: ") and some.endswith("nor can 8 more (lines 3, 4, 5, 6, ...)")
    (everything,) = notices(write, *idle)
    assert "none of the 9 rules that name addresses can match" in everything


def test_a_long_list_is_not_warned_of_traffic_within_a_host(write):
    local = [f"deny tcp host 10.0.1.1 host 10.0.1.2 eq {n + 1}" for n in range(600)]
    assert notices(write, *local) == []


def test_a_rule_outside_its_acls_binding_is_idle(write):
    text = """acls:
      A: {from: [h1], default: permit, rules: [{deny: {src: 10.0.2.0/24}}]}"""
    (notice,) = compile_plan(TWO_HOSTS, load_policy(write(text))).summary.notices
    assert "that its ACL is bound to" in notice


@pytest.mark.parametrize("strategy", ["ingress", "palette"])
def test_a_refusal_is_not_called_proved_where_a_detour_would_fit(strategy):
    inputs = load_topology(CASES / "proof-topology.yaml"), load_policy(CASES / "proof-policy.yaml")
    assert compile_plan(*inputs, Options(max_stretch=2)).tables["c"]
    with pytest.raises(DoesNotFitError, match="not proved"):
        compile_plan(*inputs, Options(max_stretch=2, strategy=strategy))


def test_with_demands_a_service_after_a_rewrite_sees_the_new_source():
    policy = load_policy(CASES / "order-policy.yaml")
    demands = load_demands(CASES / "order-demands.csv", TWO_HOSTS)
    for plan in (compile_plan(TWO_HOSTS, policy), compile_plan(TWO_HOSTS, policy, demands=demands)):
        (trace,) = trace_packets(plan, ["udp 10.0.1.5:1 10.0.2.9:2"])
        assert "192.0.2.7" in trace.delivered_as and "dscp=46" in trace.delivered_as
    nat, voice = policy.services
    unordered = replace(policy, services=(nat, replace(voice, switch=None)))
    plan = compile_plan(TWO_HOSTS, unordered, demands=demands)
    assert "marked" in verify_plan(replace(plan, policy=policy)).problem


def test_an_unknown_strategy_in_an_earlier_plan_is_an_error():
    inputs = load_topology(TOPO / "campus.yaml"), load_policy(TOPO / "campus.acl")
    plan = compile_plan(*inputs)
    with pytest.raises(InputError, match="unknown strategy 'novel'"):
        compile_plan(
            *inputs, previous=replace(plan, summary=replace(plan.summary, strategy="novel"))
        )
