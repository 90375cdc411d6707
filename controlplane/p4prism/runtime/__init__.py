"""Puts a plan on switches over P4Runtime."""
