"""The long-running controller."""
