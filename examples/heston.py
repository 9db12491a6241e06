"""An American put in Heston's model, in which the share's variance v is random too."""

from sympy import Matrix, Max, symbols

from codegen import Box, Control, Linear, Neumann, Problem

S, v, t = symbols("S v t")
payoff = Max(10 - S, 0)
covariance = v * Matrix([[S**2, 0.1 * 0.9 * S], [0.1 * 0.9 * S, 0.9**2]])
problem = Problem(
    domain=Box({S: (0, 20), v: (0, 1)}),
    F=Linear(Control(covariance / 2, drift=[0.1 * S, 5 * (0.16 - v)], discount=0.1)),
    f=0,
    boundary={(S >= 20) | (v >= 1): Neumann(0)},  # S = 0 and v = 0 need no datum
    time={t: (0.25, 0)},
    initial=payoff,
    lower=payoff,
)
