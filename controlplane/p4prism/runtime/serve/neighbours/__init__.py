"""Finds the MAC addresses of machines by ARP and neighbour discovery, and installs them."""
