"""A singular law, θ = -1/2, whose solution 1 - r³ is flatter at its top than any paraboloid."""

from sympy import sqrt, symbols

from codegen import Ball, Linear, Problem

x, y = symbols("x y")
problem = Problem(
    domain=Ball({x: 0, y: 0}, 1),
    F=Linear(1),
    theta=-0.5,
    exact=1 - sqrt(x**2 + y**2) ** 3,
)
