"""One package for each problem. They know nothing of files, P4 or IPv4."""
