"""Gives sets short codes, so that a rule over several sets is one narrow ternary entry."""
