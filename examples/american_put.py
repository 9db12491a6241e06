"""An American put: its price a year before it expires, for each price S of the share."""

from sympy import Max, symbols

from codegen import Box, Control, Linear, Problem

S, t = symbols("S t")
payoff = Max(100 - S, 0)
share = Control((0.2 * S) ** 2 / 2, drift=[0.05 * S], discount=0.05)
problem = Problem(
    Box({S: (0, 300)}), Linear(share), f=0, g=0, time={t: (1, 0)}, initial=payoff, lower=payoff
)
