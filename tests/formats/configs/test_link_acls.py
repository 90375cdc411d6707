"""ACLs on links and on shared subnets, against a walk of every route, hop by hop."""

from collections import Counter
from itertools import count, permutations
from random import Random
from typing import NamedTuple

from p4prism.formats.configs.report import Status

# Each ACL as a config has it, and what it denies.
ACLS = {
    "A": ("deny tcp any any eq 22", lambda src, dst, port: port == 22),
    "B": ("deny tcp any any range 22 23", lambda src, dst, port: port in (22, 23)),
    "C": (
        "deny ip 10.1.0.0 0.0.1.255 any",
        lambda src, dst, port: src[:7] in ("10.1.0.", "10.1.1."),
    ),
    "D": (
        "deny tcp any 10.1.2.0 0.0.0.255 eq 80",
        lambda s, d, port: d[:7] == "10.1.2." and port == 80,
    ),
}
PORTS = (22, 23, 80)


class Port(NamedTuple):
    router: int
    name: str
    acls: dict  # by direction


class Drawn:
    """A random connected network, with its configs."""

    def __init__(self, seed):
        self.random = random = Random(seed)
        size = random.randint(2, 6)
        self.lines = [[f"hostname r{router}"] for router in range(size)]
        self.numbers = count()
        self.names = random.sample(sorted(ACLS), random.randint(1, 3))
        self.density = random.choice([0.15, 0.4, 0.8])
        ends = [[router, random.randrange(router)] for router in range(1, size)]
        for _ in range(random.choice([0, 0, 1, 2, 3])):
            ends.append(random.sample(range(size), min(size, random.choice([2, 2, 3]))))
        self.links = [
            self.subnet(routers, f"10.0.{number}", 30 if len(routers) == 2 else 29)
            for number, routers in enumerate(ends)
        ]
        self.hosts = {}  # an address of each, and its ports
        for number in range(random.randint(2, 5)):
            routers = random.sample(range(size), random.choice([1, 1, 1, 2]))
            standby = f" standby 1 ip 10.1.{number}.254"
            self.hosts[f"10.1.{number}.77"] = self.subnet(routers, f"10.1.{number}", 24, standby)
        if random.random() < 0.5:
            router = random.randrange(size)
            self.hosts["198.51.100.7"] = self.subnet([router], "192.0.2", 30)
            self.lines[router].append("ip route 0.0.0.0 0.0.0.0 192.0.2.2")
        for lines in self.lines:
            for name, (entry, _) in ACLS.items():
                lines += [f"ip access-list extended {name}", f" {entry}", " permit ip any any"]

    def subnet(self, routers, start, length, *more):
        ports = []
        for position, router in enumerate(routers, start=1):
            ways = [way for way in ("in", "out") if self.random.random() < self.density]
            acls = {way: self.random.choice(self.names) for way in ways}
            port = Port(router, f"Ethernet{next(self.numbers)}", acls)
            self.lines[router] += [
                f"interface {port.name}",
                f" ip address {start}.{position}/{length}",
                *(f" ip access-group {name} {way}" for way, name in acls.items()),
                *more,
            ]
            ports.append(port)
        return ports

    def routes(self, source, destination):
        """For each loop-free route, the bindings that it meets, as the import names them."""

        def met(port, way):
            return [f"{port.acls[way]} {way} on {port.name}"] if way in port.acls else []

        def onwards(router, seen, bindings):
            for port in self.hosts[destination]:
                if port.router == router:
                    yield bindings + met(port, "out")
                    return
            for number, link in enumerate(self.links):
                for near, far in permutations(link, 2):
                    if near.router == router and not seen & {far.router, f"link {number}"}:
                        yield from onwards(
                            far.router,
                            seen | {far.router, f"link {number}"},
                            bindings + met(near, "out") + met(far, "in"),
                        )

        for port in self.hosts[source]:
            yield from onwards(port.router, {port.router}, met(port, "in"))


def test_the_policy_is_what_every_route_agrees_on(imported):
    seen = Counter()
    for seed in range(120):
        drawn = Drawn(seed)
        network = imported(**{f"r{n}": "\n".join(lines) for n, lines in enumerate(drawn.lines)})
        statuses = {found.text: found.status for found in network.imported.filters}
        assert len(statuses) == sum("access-group" in line for r in drawn.lines for line in r)
        escaping = set()
        for source, destination in permutations(drawn.hosts, 2):
            routes = list(drawn.routes(source, destination))
            on_links = set.intersection(*({binding[0] for binding in route} for route in routes))
            at_ends = {port.acls.get("in") for port in drawn.hosts[source]}
            at_ends |= {port.acls.get("out") for port in drawn.hosts[destination]}
            in_force = (on_links | at_ends) - {None}
            escaping |= {b for route in routes for b in route if b[0] not in in_force}
            for port in PORTS:
                denying = {name for name in ACLS if ACLS[name][1](source, destination, port)}
                is_dropped = network.receiver(f"tcp {source} {destination}:{port}") is None
                assert is_dropped == bool(denying & in_force), (seed, source, destination, port)
                seen["dropped on a link"] += is_dropped and not denying & at_ends
                if not network.lost and "ACLs differ" not in network.kinds:
                    verdicts = {any(b[0] in denying for b in route) for route in routes}
                    assert verdicts == {is_dropped}, seed
                    seen["exact"] += 1
        assert escaping <= set(network.lost), seed
        seen["lost"] += len(escaping)
        seen["false alarms"] += len(set(network.lost) - escaping)
        seen["kept"] += list(statuses.values()).count(Status.KEPT)
    print(seen)
    assert min(seen[key] for key in ("dropped on a link", "exact", "lost", "kept")) > 100
    assert seen["false alarms"] <= seen["lost"] // 50
