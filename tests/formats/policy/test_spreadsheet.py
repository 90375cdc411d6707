"""The reader of spreadsheets."""

import pytest

from p4prism import InputError, load_policy, load_topology
from tests.formats.policy.verdicts import FRAGMENT, PING, permitted, tcp, udp
from tests.support.paths import DATA

HEADER = "action,protocol,source,destination,port"
SAMPLE = """\
Firewall rules;;;;;;;
Q3 review;;;;;;;
No.;Dst Port;Destination IP;Source IP;Proto;Action;Enabled;Comment
Web;;;;;;;
10;80,443;192.0.2.10;"10.0.1.0/24
10.0.3.0 255.255.255.0";TCP;Allow;yes;the shop
20;any;any;any;any;Allow;no;switched off

30;dns;192.0.2.0/24;any;tcp/udp;Allow;yes;
"""


def test_a_sheet_as_people_keep_it(write):
    policy = load_policy(write(SAMPLE))
    passed = [tcp(443), tcp(src="10.0.3.1"), udp(), tcp(53)]
    assert permitted(policy, *passed, tcp(22), udp(80), tcp(src="10.0.2.1"), FRAGMENT) == passed
    assert [rule.line for rule in policy.acls[0].rules] == [5, 9]
    assert "what no row matches is denied" in policy.notices[0]


@pytest.mark.parametrize(
    ("row", "passed", "dropped"),
    [
        ("any,any,any,tcp/80; udp/53", [tcp(), udp()], [tcp(53), udp(80)]),
        ("any,any,any,443/tcp icmp", [tcp(443), PING], [udp(443)]),
        ("tcp,any,any,>1023", [tcp(1024)], [tcp(1023)]),
        ("udp,any,any,50 \u2013 60", [udp()], [udp(61)]),
        ("6,any,any,443.0", [tcp(443)], [tcp()]),
        ("icmp,*,all,-", [PING], [tcp()]),
        ("ip,10.0.1.0 0.0.0.255,host 192.0.2.10,", [tcp()], [tcp(src="10.0.2.1")]),
        (
            "ip,10.0.1.1 - 10.0.1.5 10.0.2.1,any,",
            [tcp(), tcp(src="10.0.2.1")],
            [tcp(src="10.0.1.6")],
        ),
        ("ip,outside,inside,", [tcp()], [tcp(src="192.0.2.1")]),
        (
            "tcp,2001:db8::/32,any,22",
            [tcp(22, "[2001:db8::1]", "[::1]")],
            [tcp(22, "[::2]", "[::1]")],
        ),
    ],
)
def test_verdicts(write, row, passed, dropped):
    topology = load_topology(DATA / "cases/acl/two-hosts.yaml")
    policy = load_policy(write(f"{HEADER}\npermit,{row}"), topology=topology)
    assert permitted(policy, *passed, *dropped) == passed


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{HEADER}\npermt,tcp,any,any,", "did you mean 'permit'"),
        (f"{HEADER}\n,,10.0.0.1,,", "missing|no action"),
        (f"{HEADER}\npermit,tcp,,any,80", "merged cell"),
        (f"{HEADER}\npermit,tcp,any,any,80,443", "put a list in quotes"),
        (f'{HEADER}\npermit,tcp,any,any,"3,389"', "port 3389, or ports 3 and 389"),
        (f"{HEADER}\npermit,gre,any,any,80", "no packet is like this"),
        (f"{HEADER}\npermit,tcp,10.0.0.1/24,any,", "host bits"),
        (f"{HEADER}\npermit,tcp,office,any,", "--topology"),
        (f"{HEADER},zone\npermit,tcp,any,any,,dmz", "'zone' is not understood"),
        (f"\ndeny,ip,10.0.0.1,any,\n{HEADER}\npermit,ip,any,any,", "above the header"),
        ("\nsource,destination,port\nany,any,80", "add one named `action`"),
    ],
)
def test_refusals(write, text, words):
    with pytest.raises(InputError, match=f"input:2: .*({words})"):
        load_policy(write(text))


def test_rows_that_are_out_of_order_are_refused(write):
    with pytest.raises(InputError, match=r"input:3: .*sort the rows"):
        load_policy(write("seq,action,src\n20,permit,any\n10,deny,10.0.0.1"))


def test_a_port_with_no_protocol_gets_a_note(write):
    policy = load_policy(write("action,service\nallow,tcp/22\nallow,ping\nallow,HTTP\ndeny,any\n"))
    assert permitted(policy, tcp(80), udp(80), udp(22)) == [tcp(80), udp(80)]
    (notice,) = policy.notices
    assert ":4: a port has no protocol in this row, so" in notice


@pytest.mark.parametrize("service", ["UDP", "Custom UDP", "udp_53", "DNS (UDP)"])
def test_the_service_beside_a_port_may_give_its_protocol(write, service):
    policy = load_policy(write(f"action,service,port\nallow,{service},53\n"))
    assert permitted(policy, udp(53), tcp(53), udp(54)) == [udp(53)]


def test_a_port_beside_a_service_that_has_none_is_refused(write):
    with pytest.raises(InputError, match=":2: no packet is like this"):
        load_policy(write("action,service,port\nallow,ICMP,8\n"))


def test_brackets_in_a_heading_may_say_which_port(write):
    policy = load_policy(write("Action,Protocol (TCP/UDP),Port (source)\nallow,udp,4000\n"))
    assert permitted(policy, udp(53), "udp 10.0.1.5:53 192.0.2.10:4000") == [udp(53)]


@pytest.mark.parametrize("heading", ["Port (UDP)", "Port (except)", "Protocol (not)"])
def test_brackets_that_change_a_heading_are_not_dropped(write, heading):
    with pytest.raises(InputError, match=r":2: the column .* is not understood"):
        load_policy(write(f"Action,Source,{heading}\nallow,any,53\n"))
