"""A front that spreads at a finite speed: Barenblatt's solution of the parabolic 3-Laplacian."""

from sympy import Abs, Max, Rational, symbols

from codegen import Box, Linear, Problem

x, t = symbols("x t")
shrink = t ** Rational(-1, 4)
problem = Problem(
    domain=Box({x: (-5, 5)}),
    F=Linear(2),
    theta=1,
    f=0,
    g=0,
    time={t: (1, 2)},
    exact=shrink * Max(1 - (Abs(x) * shrink) ** Rational(3, 2) / 6, 0) ** 2,
)
