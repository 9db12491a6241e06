"""Monge-Ampère with no curvature in a disc: the solution has a flat bottom."""

from sympy import Max, sqrt, symbols

from codegen import Box, MongeAmpere, Problem

x, y = symbols("x y")
problem = Problem(
    domain=Box({x: (-0.5, 0.5), y: (-0.5, 0.5)}),
    F=MongeAmpere(),
    exact=Max(sqrt(x**2 + y**2) - 0.2, 0) ** 2 / 2,
)
