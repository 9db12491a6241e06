"""The least time to leave an L-shaped room at unit speed, with a little noise."""

from sympy import symbols

from codegen import Box, Linear, Problem, Region, Slope

x, y, p = symbols("x y p")
problem = Problem(
    domain=Region((x < 0) | (y < 0), within=Box({x: (-1, 1), y: (-1, 1)})),
    F=Linear(0.02),
    hamiltonian=Slope(p, p),
    f=1,
    g=0,
)
