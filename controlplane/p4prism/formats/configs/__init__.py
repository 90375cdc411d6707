"""Imports a network, with the filters on its interfaces, from its routers' configs.

`cisco` and `junos` read a config into a `router`. `neighbours` and `cables` give the links that are
listed, `segments` those that shared subnets show, and `hosts` who owns each address. `bindings`
turns bound ACLs into a policy, with `crossings` for those on links. `network` runs them in order.
"""
