"""Pucci's maximal operator on a disc: try --set Lam=20."""

from sympy import exp, sin, symbols

from codegen import Ball, Problem, Pucci

x, y, Lam = symbols("x y Lam")
problem = Problem(
    domain=Ball({x: 0, y: 0}, 1),
    F=Pucci(1, Lam, kind="sup"),
    theta=1,
    exact=exp(x / 2) + y + sin(x + 2 * y) / 5,
    parameters={Lam: 3},
)
