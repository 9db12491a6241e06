"""A solution that is only C^(1,1/3). Its f is 256/81, at the origin too."""

from sympy import Rational, symbols

from codegen import Ball, Linear, Problem

x, y = symbols("x y")
problem = Problem(
    Ball({x: 0, y: 0}, 1), Linear(1), theta=2, exact=1 - (x**2 + y**2) ** Rational(2, 3)
)
