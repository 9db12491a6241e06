"""Optimal control: steer in any direction, with a discount and a running cost."""

from sympy import Interval, cos, exp, pi, sin, symbols

from codegen import Box, Control, Isaacs, Problem

x, y, heading = symbols("x y heading")
motion = Control(1, drift=[2 * cos(heading), 2 * sin(heading)], discount=1, cost=x**2)
problem = Problem(
    domain=Box({x: (-1, 1), y: (-1, 1)}),
    F=Isaacs(motion, sup={heading: Interval(-pi, pi)}),
    theta=1,
    exact=exp(x / 2) + y + sin(x + 2 * y) / 5,
)
