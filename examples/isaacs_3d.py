"""A sup-inf of four matrices in a cube."""

from sympy import cos, symbols

from codegen import Box, Isaacs, Problem

x, y, z = symbols("x y z")
problem = Problem(
    domain=Box({x: (-1, 1), y: (-1, 1), z: (-1, 1)}),
    F=Isaacs(
        [
            [1, [[2, 1, 0], [1, 3, -1], [0, -1, 2]]],
            [[[3, -1, 1], [-1, 2, 0], [1, 0, 2]], [[1, 0, 0], [0, 2, 0.5], [0, 0.5, 1]]],
        ]
    ),
    theta=1.5,
    exact=cos(x) * cos(y) * cos(z),
)
