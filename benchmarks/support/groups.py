"""Seeded policies over groups of addresses and ports, as native YAML."""

from ipaddress import IPv4Address
from random import Random

import yaml


def _sites(topology):
    return [host.prefixes[0] for host in topology.hosts]


def _address(random, site):
    """A machine, or now and then its subnet. Few subnets a site, so that groups overlap."""
    subnet = site.address | random.randrange(64) << 8
    if random.random() < 0.1:
        return f"{IPv4Address(subnet)}/24"
    return str(IPv4Address(subnet | random.randrange(1, 255)))


def one_rule(topology, sources=2000, destinations=500, ports=50, seed=1):
    """One permit over three groups, whose members lie all over the network."""
    random = Random(seed)

    def machines(count):
        sites = _sites(topology)
        numbers = random.sample(range(1 << 16), count)
        return [str(IPv4Address(random.choice(sites).address | 2 * n)) for n in numbers]

    match = {"src": "clients", "dst": "servers", "protocol": "tcp", "dport": "apps"}
    document = {
        "addresses": {"clients": machines(sources), "servers": machines(destinations)},
        "ports": {"apps": sorted(random.sample(range(2, 30_000, 2), ports))},
        "acls": {"A": {"default": "deny", "rules": [{"permit": match}]}},
    }
    return yaml.safe_dump(document, sort_keys=False)


def firewall(topology, rules=2000, groups=500, seed=1):
    """Most groups list machines of one site, and a fifth of those machines are in another group
    too. The others are unions of earlier groups, from any site."""
    random = Random(seed)
    sites = _sites(topology)
    known = {site: [] for site in sites}
    addresses = {}
    for number in range(groups):
        if number >= 50 and random.random() < 0.3:
            members = random.sample(sorted(addresses), random.randint(2, 4))
        else:
            site = random.choice(sites)
            members = [
                random.choice(known[site])
                if known[site] and random.random() < 0.2
                else _address(random, site)
                for _ in range(random.randint(3, 30))
            ]
            known[site] += members
        addresses[f"g{number}"] = list(dict.fromkeys(members))
    ports = {}
    for number in range(40):
        low = random.randrange(1024, 60_000)
        ranged = [f"{low}-{low + random.randrange(1, 500)}"] if random.random() < 0.4 else []
        ports[f"p{number}"] = random.sample(range(20, 1024, 7), random.randint(1, 5)) + ranged
    listed = [
        {
            "permit" if random.random() < 0.8 else "deny": {
                "src": random.choice(sorted(addresses)),
                "dst": random.choice(sorted(addresses)),
                "protocol": random.choice(["tcp", "tcp", "udp"]),
                "dport": random.choice(sorted(ports)),
            }
        }
        for _ in range(rules)
    ]
    acls = {"FIREWALL": {"default": "deny", "rules": listed}}
    return yaml.safe_dump({"addresses": addresses, "ports": ports, "acls": acls}, sort_keys=False)
