"""Readers and writers of policies."""
