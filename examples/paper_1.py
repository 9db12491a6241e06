"""The paper's Example 1. Its f changes sign."""

from sympy import symbols

from codegen import Box, Linear, Problem

x = symbols("x")
problem = Problem(Box({x: (-1, 1)}), Linear(1), theta=2, exact=(1 - x**2) ** 2, initial=1 - x**2)
