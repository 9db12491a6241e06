"""An annulus, with a g that equals the solution only on the two circles."""

from sympy import exp, sin, symbols

from codegen import Box, Linear, Problem, Region

x, y = symbols("x y")
r2 = x**2 + y**2
u = exp(x / 2) + y + sin(x + 2 * y) / 5
problem = Problem(
    domain=Region((r2 < 1) & (r2 > 0.16), within=Box({x: (-1, 1), y: (-1, 1)})),
    F=Linear([[2, 1], [1, 2]]),
    theta=2,
    exact=u,
    g=u + (1 - r2) * (r2 - 0.16),
)
