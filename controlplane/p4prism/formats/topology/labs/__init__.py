"""The topologies of lab tools, which have hosts, ports and addresses as well as switches."""
