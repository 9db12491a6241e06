"""A matrix that turns with x and y. Its eigenvalue ratio is a parameter: try --set ratio=100."""

from sympy import Matrix, cos, diag, exp, sin, symbols

from codegen import Box, Linear, Problem

x, y, ratio = symbols("x y ratio")
angle = x + y / 2
turn = Matrix([[cos(angle), -sin(angle)], [sin(angle), cos(angle)]])
problem = Problem(
    domain=Box({x: (-1, 1), y: (-1, 1)}),
    F=Linear(turn * diag(ratio, 1) * turn.T),
    theta=1,
    exact=exp(x / 2) + y + sin(x + 2 * y) / 5,
    parameters={ratio: 25},
)
