"""The reader of Junos stateless firewall filters."""
