"""Solving the linear system of one Newton step."""
