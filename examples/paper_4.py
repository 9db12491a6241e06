"""The paper's Example 4: the gradient vanishes on the free boundary. It has two solutions."""

from sympy import Abs, symbols

from codegen import Box, Linear, Problem, TwoPhase

x = symbols("x")
problem = Problem(
    domain=Box({x: (-1, 1)}),
    F=Linear(1),
    theta=TwoPhase(positive=2, negative=4),
    exact=x * Abs(x) / 2,
    initial=x / 2,
)
