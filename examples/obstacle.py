"""A membrane under its own weight, resting on a bumpy floor."""

from sympy import cos, symbols

from codegen import Ball, Linear, Problem

x, y = symbols("x y")
problem = Problem(
    domain=Ball({x: 0, y: 0}, 1),
    F=Linear(1),
    lower=cos(6 * x) * cos(6 * y) / 10 - 0.2,
    f=-2,
    g=0,
)
