"""Cisco-style ACLs: IOS, IOS-XE, IOS-XR, NX-OS, ASA, Firepower and Arista EOS.

A file is read in two passes. `config` sorts every line into an ACL, an object group, or a command
that defines no entry; `reader` then parses only the ACLs that are asked for.

    terminal, dialects    text to command lines, and whose commands they are
    headings, lookalikes  what a line is, or what it may be a damaged form of
    blocks, asa           lists and groups under their platforms' rules for editing
    entries, operands     one entry to one rule
    words, spelling       a cursor over a line; abbreviations and typos
"""
