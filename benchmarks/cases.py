"""The problems that are measured."""

import functools

from sympy import cos, sin

import codegen
from codegen import Box, Isaacs, Problem, TwoPhase
from tests.support import FAMILIES, x, y, z


@functools.cache
def isaacs(dimension, theta, wavy=False):
    """The Isaacs family on (-1, 1)^d. The solution is the cap, or a wave whose f has both signs."""
    coordinates = (x, y, z)[:dimension]
    exact = sin(3 * x + 0.3) * cos(2 * y + 0.1) if wavy else cos(x) * cos(y)
    problem = Problem(
        Box(dict.fromkeys(coordinates, (-1, 1))),
        Isaacs(FAMILIES[dimension]),
        theta=TwoPhase(1, 3) if theta == "two-phase" else theta,
        exact=exact * cos(z) if dimension == 3 else exact,
    )
    return codegen.build(problem)
