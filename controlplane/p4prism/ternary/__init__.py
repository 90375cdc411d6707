"""Ternary matches, and indexes over many of them. Nothing here knows of packets or networks."""
