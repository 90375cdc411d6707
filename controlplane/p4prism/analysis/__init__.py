"""What is in a policy, with no topology: its faults, and how it differs from another."""
