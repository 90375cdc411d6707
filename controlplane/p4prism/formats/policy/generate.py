"""A seeded generator of campus-style ACLs, in Cisco IOS syntax."""

from collections.abc import Callable, Sequence
from ipaddress import IPv4Address
from random import Random

from p4prism.model.addresses import V4, Prefix

_SERVICES = (
    *("tcp www", "tcp 443", "tcp 22", "tcp smtp", "tcp 993", "tcp 389", "tcp 3306", "tcp 5432"),
    *("tcp 8443", "udp domain", "udp ntp", "udp snmp", "udp syslog", "udp 1812"),
)
_RISKY_PORTS = ("eq telnet", "eq 445", "range 135 139", "eq 3389", "eq 1433", "range 6000 6063")
_PORT_RANGES = ("range 5900 5909", "range 8000 8099", "range 50000 51000", "gt 1023")


class _Generator:
    """Makes one entry of each kind at a time."""

    def __init__(self, sites: Sequence[Prefix], seed: int) -> None:
        self._sites = sites
        self._random = Random(seed)

    def _inside(self, length: int) -> str:
        site = self._random.choice(self._sites)
        # Few subnets a site, so that rules overlap as they do in practice.
        offset = self._random.randrange(24) << 8 | self._random.randrange(1, 255)
        return _operand(site.address | offset & ~site.match.mask, max(length, site.length))

    def _outside(self, length: int) -> str:
        return _operand(self._random.randrange(11 << 24, 100 << 24), length)

    def _service(self, source: str, destination: str) -> str:
        protocol, port = self._random.choice(_SERVICES).split()
        return f"permit {protocol} {source} {destination} eq {port}"

    def blocklist(self) -> str:
        """Denies a network outside."""
        return f"deny ip {self._outside(self._random.choice((16, 20, 24, 24, 32)))} any"

    def quarantine(self) -> str:
        """Denies a host inside."""
        return f"deny ip {self._inside(32)} any"

    def risky_port(self) -> str:
        """Closes a port between sites."""
        return f"deny tcp {self._inside(16)} {self._inside(24)} {self._random.choice(_RISKY_PORTS)}"

    def public_server(self) -> str:
        """Opens a server to all."""
        return self._service("any", self._inside(32))

    def partner(self) -> str:
        """Opens a server to one network outside."""
        return self._service(self._outside(24), self._inside(32))

    def internal_server(self) -> str:
        """Opens a server to some hosts inside."""
        source = self._inside(self._random.choice((16, 24, 24, 26, 32)))
        return self._service(source, self._inside(32))

    def port_range(self) -> str:
        """Opens a range of ports between subnets."""
        return (
            f"permit tcp {self._inside(24)} {self._inside(28)} {self._random.choice(_PORT_RANGES)}"
        )

    def monitoring(self) -> str:
        """Lets one host ping a site."""
        return f"permit icmp {self._inside(32)} {self._inside(16)} echo"


def _operand(address: int, length: int) -> str:
    wildcard = V4.ones >> length
    network = IPv4Address(address & ~wildcard)
    return f"{network} {IPv4Address(wildcard)}" if wildcard else f"host {network}"


def campus_acl(sites: Sequence[Prefix], rules: int, seed: int) -> str:
    """About `rules` entries that guard `sites` from each other and from the outside."""
    generator = _Generator(sites, seed)
    sections: tuple[tuple[str, float, Callable[[], str]], ...] = (
        ("blocked networks", 0.06, generator.blocklist),
        ("quarantined hosts", 0.03, generator.quarantine),
        ("ports closed between sites", 0.10, generator.risky_port),
        ("public servers", 0.08, generator.public_server),
        ("partners", 0.08, generator.partner),
        ("internal servers", 0.55, generator.internal_server),
        ("port ranges", 0.05, generator.port_range),
        ("monitoring", 0.05, generator.monitoring),
    )
    lines = ["ip access-list extended CAMPUS"]
    for remark, share, entry in sections:
        lines += [f" remark {remark}", *(f" {entry()}" for _ in range(round(share * rules)))]
    lines += [" permit tcp any any established", " permit icmp any any echo-reply"]
    return "\n".join([*lines, " deny ip any any log", ""])
