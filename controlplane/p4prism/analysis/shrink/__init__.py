"""`p4prism shrink`: a shorter ACL that means the same, in a syntax that a router reads."""
