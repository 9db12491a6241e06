"""Nodes, the boundary between them, and how values lie on them."""
