"""Readers of topologies."""
