"""The paper's Example 2. Its first iterate is only drawn there; this one looks like it."""

from sympy import Max, symbols

from codegen import Box, Linear, Problem

x = symbols("x")
problem = Problem(
    Box({x: (-1, 1)}), Linear(1), theta=1, exact=1 - x**2, initial=Max(0, 1 - 4 * x**2)
)
