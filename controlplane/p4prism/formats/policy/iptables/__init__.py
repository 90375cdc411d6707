"""The reader of what iptables-save and ip6tables-save print."""
