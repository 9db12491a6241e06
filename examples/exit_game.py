"""A stochastic exit-time game in an L-shaped room.

u is the expected time to reach a wall. One player steers, to leave soon. The other chooses
which way the noise leans, to delay that.
"""

from sympy import Interval, Matrix, cos, pi, sin, symbols

from codegen import Box, Control, Isaacs, Problem, Region

x, y, heading, lean = symbols("x y heading lean")
noise = Matrix([[1, lean], [lean, 1]]) / 4
problem = Problem(
    domain=Region((x < 0) | (y < 0), within=Box({x: (-1, 1), y: (-1, 1)})),
    F=Isaacs(
        Control(noise, drift=[cos(heading), sin(heading)], cost=1),
        sup={heading: Interval(-pi, pi)},
        inf={lean: [-0.8, 0.8]},
    ),
    f=0,
    g=0,
)
