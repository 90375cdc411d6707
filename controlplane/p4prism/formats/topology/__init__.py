"""Reads topologies. `readers` lists the formats, and `builder` checks what they find."""
