"""Free transmission: a source in a medium that conducts five times as well where u < 0."""

from sympy import symbols

from codegen import Box, Linear, Problem, TwoPhase

x, y = symbols("x y")
problem = Problem(
    domain=Box({x: (-1, 1), y: (-1, 1)}),
    F=TwoPhase(positive=Linear(1), negative=Linear(5)),
    f=4,
    g=x / 2 - 0.1,
)
