"""Formats that describe a plain graph. Each reader returns a `Graph`, whose nodes are switches."""
