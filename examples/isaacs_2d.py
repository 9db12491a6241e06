"""A sup-inf of four matrices, degenerate at the top of a cap."""

from sympy import Matrix, cos, symbols

from codegen import Box, Isaacs, Problem

x, y = symbols("x y")
problem = Problem(
    domain=Box({x: (-1, 1), y: (-1, 1)}),
    F=Isaacs(
        [
            [Matrix([[1, 0], [0, 1]]), Matrix([[2, 1], [1, 2]])],
            [Matrix([[2, -1], [-1, 3]]), Matrix([[3, 0.5], [0.5, 1]])],
        ]
    ),
    theta=2,
    exact=cos(x) * cos(y),
)
