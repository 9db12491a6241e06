"""Heat leaks through a brick wall, whose insulation is cut by a steel tie. Units are SI and °C."""

from sympy import Abs, Eq, Function, Piecewise, symbols

from codegen import Box, Neumann, Problem, divergence, gradient

x, y = symbols("x y")
T = Function("T")(x, y)
brick, wool, steel = 0.8, 0.04, 50
tie = (Abs(y) < 0.005) & (x > 0.05) & (x < 0.25)
k = Piecewise((steel, tie), (wool, (x > 0.1) & (x < 0.2)), (brick, True))
problem = Problem(
    domain=Box({x: (0, 0.3), y: (-0.15, 0.15)}),
    equation=Eq(divergence(k * gradient(T)), 0),
    boundary={x <= 0: 20, x >= 0.3: -5, True: Neumann(0)},
)
