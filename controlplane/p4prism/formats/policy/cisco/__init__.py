"""Cisco ACLs: IOS, IOS-XE, IOS-XR, NX-OS and ASA."""
