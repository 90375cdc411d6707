"""Imports a network, with its bound ACLs, from its routers' configs."""
