"""How much to consume, from an income of 1 and the wealth w, if one may not borrow."""

from sympy import Interval, log, oo, symbols

from codegen import Box, Control, Isaacs, Problem, StateConstraint

w, c = symbols("w c")
F = Isaacs(Control(0, drift=[1 - c], discount=0.05, cost=log(c)), inf={c: Interval(0, oo)})
problem = Problem(Box({w: (0, 10)}), F, f=0, boundary={True: StateConstraint()})
