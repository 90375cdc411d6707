"""p4prism."""
