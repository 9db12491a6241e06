"""The normalised p-Laplacian, with a factor that vanishes where Du does."""

from sympy import Eq, Function, hessian, symbols

from codegen import Box, Problem, gradient, laplacian

x, y, p = symbols("x y p")
u = Function("u")(x, y)
Du = gradient(u)
along_the_slope = Du.dot(hessian(u, [x, y]) * Du) / Du.dot(Du)
problem = Problem(
    domain=Box({x: (-1, 1), y: (-1, 1)}),
    equation=Eq(-Du.norm() * (laplacian(u) + (p - 2) * along_the_slope), 1),
    g=0,
    parameters={p: 4},
)
