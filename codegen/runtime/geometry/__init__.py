"""Grids on a domain, and where stencils meet its boundary."""
