"""Each level line moves by its curvature, so a star rounds off and shrinks."""

from sympy import Eq, Function, atan2, cos, sqrt, symbols, tanh

from codegen import Box, Neumann, Problem, divergence, gradient

x, y, t = symbols("x y t")
u = Function("u")(x, y, t)
Du = gradient(u)
star = 0.55 + 0.15 * cos(5 * atan2(y, x))
problem = Problem(
    domain=Box({x: (-1, 1), y: (-1, 1)}),
    equation=Eq(u.diff(t), Du.norm() * divergence(Du / Du.norm())),
    time={t: (0, 0.02)},
    initial=tanh(4 * (sqrt(x**2 + y**2) / star - 1)),
    boundary={True: Neumann(0)},
)
