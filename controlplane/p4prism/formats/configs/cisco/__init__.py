"""Reads the config of a Cisco or Arista router, and accounts for every line of it."""
