"""Consistent updates: the writes that change a plan, their order, and sending them."""
