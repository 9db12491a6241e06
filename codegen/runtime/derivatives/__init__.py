"""Derivatives of u in the coordinates, in time and in parameters, as a layer on the solve."""
