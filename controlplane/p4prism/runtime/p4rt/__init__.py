"""P4Runtime sessions: connecting to switches, and reading back what they hold."""
