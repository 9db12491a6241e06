"""A ball, and a matrix that is not diagonally dominant."""

from sympy import exp, sin, symbols

from codegen import Ball, Linear, Problem

x, y, z = symbols("x y z")
problem = Problem(
    domain=Ball({x: 0, y: 0, z: 0}, 1),
    F=Linear([[2, 1.5, 1], [1.5, 2, 1.2], [1, 1.2, 2]]),
    theta=1,
    exact=exp(x / 2) + y + sin(x + y + 2 * z) / 5,
)
