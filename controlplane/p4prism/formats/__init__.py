"""Readers and writers of every file that p4prism handles."""
