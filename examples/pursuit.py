"""A game with a horizon, in a room whose walls reflect.

One player steers north, south, east or west, to end near (1/2, 0). The other turns the wind.
"""

from sympy import Min, symbols

from codegen import Box, Control, Isaacs, Neumann, Problem

x, y, t = symbols("x y t")
headings, winds = [(0, 1), (0, -1), (1, 0), (-1, 0)], [0.6 * (1 + y), -0.3]
problem = Problem(
    domain=Box({x: (-1, 1), y: (-1, 1)}),
    F=Isaacs([[Control(0.02, drift=[a + wind, b]) for wind in winds] for a, b in headings]),
    f=0,
    boundary={True: Neumann(0)},
    time={t: (1, 0)},
    initial=Min((x - 0.5) ** 2 + y**2, 1),
)
