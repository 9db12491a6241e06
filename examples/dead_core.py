"""A reaction of half order uses up all that diffuses in, and leaves a core in which u = 0."""

from sympy import Max, sqrt, symbols

from codegen import Box, Law, Linear, Problem

x, y, v = symbols("x y v")
problem = Problem(
    domain=Box({x: (-1.5, 1.5), y: (-1, 1)}),
    F=Linear(1),
    reaction=Law(v, 30 * sqrt(Max(v, 0))),
    f=0,
    g=1,
)
