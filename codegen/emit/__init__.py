"""Printing a stencil as Cython, and the data as NumPy."""
