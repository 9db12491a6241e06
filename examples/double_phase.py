"""A double-phase law: |Du| on the left, and |Du| + 20 x |Du|³ on the right."""

from sympy import Max, symbols

from codegen import Box, Problem, Pucci, Slope

x, y, p = symbols("x y p")
problem = Problem(
    domain=Box({x: (-1, 1), y: (-1, 1)}),
    F=Pucci(1, 2),
    degeneracy=Slope(p, p + 20 * Max(x, 0) * p**3),
    f=4,
    g=0,
)
