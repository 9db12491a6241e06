"""The paper's Example 3: two phases, and a gradient that never vanishes."""

from sympy import log, sqrt, symbols

from codegen import Box, Linear, Problem, TwoPhase

x = symbols("x")
problem = Problem(
    domain=Box({x: (0.5, 1.5)}),
    F=Linear(1),
    theta=TwoPhase(positive=2, negative=4),
    exact=log(x),
    initial=log(3) * x - log(2 * sqrt(3)),
)
