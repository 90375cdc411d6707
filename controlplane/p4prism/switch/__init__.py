"""The embedded switch: it runs BMv2 JSON and serves P4Runtime, knowing nothing of p4prism."""
