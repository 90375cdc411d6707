"""What is in a policy: its faults, how it differs from another, and what it costs switches."""
