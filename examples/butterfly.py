"""The least price of a butterfly spread, when the volatility is only known to lie in a range."""

from sympy import Max, symbols

from codegen import Bellman, Box, Control, Problem

S, t = symbols("S t")
payoff = Max(S - 90, 0) - 2 * Max(S - 100, 0) + Max(S - 110, 0)
ends = [Control((vol * S) ** 2 / 2, drift=[0.1 * S], discount=0.1) for vol in (0.15, 0.25)]
problem = Problem(Box({S: (0, 200)}), Bellman(ends), f=0, g=0, time={t: (0.25, 0)}, initial=payoff)
