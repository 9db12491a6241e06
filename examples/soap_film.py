"""A soap film on a wire that rises and falls three times round a circle: a minimal surface."""

from sympy import Eq, Function, sqrt, symbols

from codegen import Ball, Problem, divergence, gradient

x, y = symbols("x y")
Du = gradient(Function("u")(x, y))
problem = Problem(
    domain=Ball({x: 0, y: 0}, 1),
    equation=Eq(divergence(Du / sqrt(1 + Du.dot(Du))), 0),
    g=(x**3 - 3 * x * y**2) / 3,
)
