"""What the tests of the policy readers share."""

from p4prism.formats.packets import parse_packet


def permitted(policy, *texts):
    """The packets, of these, that every ACL of their family permits."""

    def permits(acl, packet):
        rule = acl.deciding_rule(packet)
        return acl.default_permit if rule is None else acl.rules[rule].permit

    packets = {text: parse_packet(text) for text in texts}
    return [
        text
        for text, packet in packets.items()
        if all(permits(acl, packet) for acl in policy.acls if acl.family is packet.family)
    ]


def tcp(port=80, src="10.0.1.5", dst="192.0.2.10", more=""):
    return f"tcp {src}:4000 {dst}:{port} {more}"


def udp(port=53, src="10.0.1.5", dst="192.0.2.10"):
    return f"udp {src}:4000 {dst}:{port}"


PING = "icmp 10.0.1.5 192.0.2.10"
FRAGMENT = "tcp 10.0.1.5 192.0.2.10 fragment"
