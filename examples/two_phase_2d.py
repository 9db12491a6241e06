"""A free transmission problem with no known solution."""

from sympy import pi, sin, symbols

from codegen import Bellman, Box, Problem, TwoPhase

x, y = symbols("x y")
problem = Problem(
    domain=Box({x: (-1, 1), y: (-1, 1)}),
    F=Bellman([1, [[2, 1], [1, 2]]]),
    theta=TwoPhase(positive=1, negative=3),
    f=1 + sin(pi * x) * sin(pi * y),
    g=(x + y**2) / 4 - 0.4,
)
