"""Seeded random problems with known solutions, on which the error estimate is judged."""

import contextlib
import functools

import numpy as np
import sympy
from sympy import Abs, Interval, Matrix, atan2, cos, exp, pi, sin, sqrt, tanh

import codegen
from codegen import Ball, Box, Control, Isaacs, Linear, Problem, Pucci, Region, TwoPhase
from tests.support import FAMILIES

x, y, z, alpha = sympy.symbols("x y z alpha")
a, b, c, theta = sympy.symbols("a b c theta")
LINE, SQUARE, CUBE = (Box(dict.fromkeys((x, y, z)[:d], (-1, 1))) for d in (1, 2, 3))
CELLS = {1: (50, 100, 200, 333, 1000), 2: (37, 50, 64, 100, 128, 200), 3: (20, 24, 32, 37)}
r2 = x**2 + y**2
WAVE = sin(a * x + b) * cos(a * y / 2 + c)
SLOPE = exp(x / 2) + y + sin(a * x + 2 * y + b) / 5
CUSP = 1 - ((x - b / 4) ** 2 + (y - c / 4) ** 2) ** ((2 + theta) / (2 + 2 * theta))
STEERING = Control(1, drift=[2 * cos(alpha), 2 * sin(alpha)], discount=1, cost=x**2)
TURN = Matrix([[cos(x + y), -sin(x + y)], [sin(x + y), cos(x + y)]])
TURNED = TURN * sympy.diag(9, 1) * TURN.T
CORNER = r2 ** (sympy.S(1) / 3) * sin(2 * (atan2(x - y, -x - y) + 3 * pi / 4) / 3)
RIM = exp(5 * a * (x - 1)) + exp(5 * a * (y - 1))

# For each kind, the arguments of `Problem`. a is from 1 to 4, and b and c from -1 to 1.
KINDS = {
    "smooth, on boxes": [
        (LINE, Linear(2 + sin(x)), theta, sin(a * x + b)),
        (SQUARE, Isaacs(FAMILIES[2]), theta, WAVE),
        (Box({x: (0, 1.3), y: (0, sqrt(2))}), Linear(TURNED), theta, SLOPE),
        (CUBE, Isaacs(FAMILIES[3]), theta, WAVE * cos(z)),
    ],
    "curved domains": [
        (Ball({x: b, y: c}, 1), Pucci(1, 2 * a), theta, SLOPE),
        (Region((r2 < 1) & (r2 > 0.1), within=SQUARE), Isaacs(FAMILIES[2]), theta, WAVE),
        (Ball({x: 0, y: 0, z: 0}, 1), Linear(1), theta, SLOPE + z**2),
    ],
    "cusps": [
        (LINE, Linear(1), theta, 1 - Abs(x - b / 2) ** ((2 + theta) / (1 + theta))),
        (SQUARE, Linear(1), theta, CUSP),
        (Ball({x: 0, y: 0}, 1), Pucci(1, 2), theta, CUSP),
    ],
    "corners": [
        (Region((x < 0) | (y < 0), within=SQUARE), Linear(1), 0, CORNER + b * x * y),
        (Box({x: (0, 1), y: (0, 1)}), Linear(1), 0, r2 ** (a / 5) * cos(2 * a / 5 * atan2(y, x))),
    ],
    "layers": [
        (LINE, Linear(Control(1, drift=[10 * a])), 0, exp(-10 * a * (x + 1)) + b * x**2),
        (SQUARE, Linear(Control(1, discount=25 * a**2)), 0, RIM),
        (SQUARE, Linear(1), theta / 2, tanh(3 * a * (x + b * y + c / 3)) + 2 * x),
    ],
    "an interval of controls": [
        (SQUARE, Isaacs(STEERING, sup={alpha: Interval(-pi, pi)}), theta, SLOPE),
    ],
    "two phases": [
        (SQUARE, Isaacs(FAMILIES[2]), TwoPhase(theta, 1), SLOPE - 1),
        (LINE, Linear(1), TwoPhase(1, theta), exp(a * x / 2) - 1.2 + b / 2),
    ],
}  # fmt: skip
SCHEMES = ("centred", "monotone", "centred", "second-order", "monotone")


@functools.cache
def module(kind, which):
    return codegen.build(Problem(*KINDS[kind][which], parameters={a: 2, b: 0, c: 0, theta: 1}))


def random_solution(seed):
    """The kind of the problem with this seed, its solution, and that one's true error."""
    random = np.random.default_rng(seed)
    kind = list(KINDS)[seed % len(KINDS)]
    which = int(random.integers(len(KINDS[kind])))
    values = {a: random.uniform(1, 4), b: random.uniform(-1, 1), c: random.uniform(-1, 1)}
    n = random.choice(CELLS[len(KINDS[kind][which][0].coordinates)])
    parameters = values | {theta: random.uniform(0.2, 3)}
    scheme = SCHEMES[seed % len(SCHEMES)]
    solution = module(kind, which).solve(n=n, scheme=scheme, parameters=parameters)
    return kind, solution, true_error(solution, KINDS[kind][which][3])


def true_error(solution, exact):
    """The greatest of the errors at the nodes, and of `at` in the middles of the cells' edges."""
    worst, mesh = solution.error, np.meshgrid(*solution.axes, indexing="ij")
    values = [solution.parameters[symbol.name] for symbol in (a, b, c, theta)]
    function = sympy.lambdify([*(x, y, z)[: len(mesh)], a, b, c, theta], exact)
    for axis, h in enumerate(solution.spacings):
        is_inside = np.isfinite(np.diff(solution.u, axis=axis, append=np.nan))
        points = [m[is_inside] + h / 2 * (k == axis) for k, m in enumerate(mesh)]
        with contextlib.suppress(codegen.ProblemError):  # an edge may cut a corner off the domain
            worst = max(worst, np.abs(solution.at(*points) - function(*points, *values)).max())
    return worst


def is_warned(solution):
    return any("not monotone" not in warning for warning in solution.warnings)
