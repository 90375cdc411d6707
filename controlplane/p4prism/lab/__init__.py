"""Networks of switches to send packets through."""
