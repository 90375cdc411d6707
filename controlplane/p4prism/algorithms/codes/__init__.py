"""Gives sets short codes, so that a rule over several sets is one narrow ternary entry.

A *region* is the values of a field that lie in just the same prefixes of the sets. The field's
class table gives each region a *word* of code bits. A set's *patterns* are ternary matches that
hold for the words of its regions, and for no others. `ternary/codebook.py` holds the result.
"""
