"""The `p4prism` command. Each command imports what it needs late, to keep `--help` fast."""
