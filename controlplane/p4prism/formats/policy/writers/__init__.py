"""Writers of one ACL in a vendor's syntax, for `p4prism shrink`. `table.py` lists them."""
