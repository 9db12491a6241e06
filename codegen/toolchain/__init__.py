"""Cython source in, a loaded shared library out. Knows nothing of equations."""
