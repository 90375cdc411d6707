"""`--bind` with lists and patterns, and the notice of a config's own bindings."""

import pytest

from p4prism import InputError, compile_plan, load_policy, load_topology

ACL = "ip access-list extended X\n deny tcp any any eq 22\n permit ip any any\n"
NAMES = ("a1-users", "a2-users", "a2-voice", "a[2]-users", "b,c")


@pytest.fixture
def topology(write):
    hosts = (f"'{name}': {{switch: s, prefixes: [10.0.{n}.0/24]}}" for n, name in enumerate(NAMES))
    return load_topology(write(f"switches: [s]\nhosts: {{{', '.join(hosts)}}}\n", "net.yaml"))


@pytest.mark.parametrize(
    ("written", "hosts"),
    [
        ("a?-users", ("a1-users", "a2-users")),
        ("a2-voice, a[12]-*", ("a2-voice", "a1-users", "a2-users")),
        ("a[2]-users", ("a[2]-users",)),
        ("b,c", ("b,c",)),
    ],
)
def test_lists_and_patterns(write, topology, written, hosts):
    (acl,) = load_policy(write(ACL), bind=[f"X:to:{written}"], topology=topology).acls
    assert (acl.senders, acl.receivers) == ((), hosts)


def test_a_native_policy_takes_patterns_too(write, topology):
    text = "acls: {X: {from: ['a?-users', 'a[2]-users'], default: deny}}\n"
    text += "expect: [{denied: {protocol: tcp}, from: a1-users, to: '%s'}]\n"
    policy = load_policy(write(text % "a2-*"), topology=topology)
    assert policy.acls[0].senders == ("a1-users", "a2-users", "a[2]-users")
    assert policy.expectations[0].receivers == ("a2-users", "a2-voice")
    with pytest.raises(InputError, match=r":2: the topology has no host named 'z\*'"):
        compile_plan(topology, load_policy(write(text % "z*"), topology=topology))


@pytest.mark.parametrize("written", ["z*", "a1-users,a3-users", "a1-users,"])
def test_an_item_that_matches_no_host_is_refused(write, topology, written):
    with pytest.raises(InputError, match="has no host named"):
        load_policy(write(ACL), bind=[f"X:from:{written}"], topology=topology)


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        (f"{ACL}interface Vlan1\n description ip access-group X in\n", None),
        (f"{ACL}interface Vlan1\n ip access-group X in\n ip access-group X out\n", "lines 5, 6"),
        (
            "set firewall filter X term t then accept\n"
            "set interfaces ge-0/0/0 unit 0 family inet filter input X\n",
            "line 2",
        ),
    ],
)
def test_a_configs_own_bindings_are_said_to_be_ignored(write, text, lines):
    notices = [notice for notice in load_policy(write(text)).notices if "own bindings" in notice]
    assert [f"({lines})" in notice for notice in notices] == ([True] if lines else [])


def test_the_campus_takes_four_bindings(samples):
    topology = load_topology(samples / "scenarios/campus30.yaml")
    kinds = ("users", "voice", "guest", "iot")
    bind = [f"{kind.upper()}-IN:from:*-{kind}" for kind in kinds]
    policy = load_policy(samples / "scenarios/campus30.acl", bind=bind, topology=topology)
    assert [acl.senders for acl in policy.acls] == [
        tuple(f"acc{number}-{kind}" for number in range(1, 29)) for kind in kinds
    ]
