"""A random spec with an answer that does not come from the solver."""

from collections.abc import Callable
from dataclasses import dataclass

HEAD = """\
from sympy import *
from codegen import *

x, y, t, a, p, v = symbols("x y t a p v")
L, U = {length}, {height}
ξ, η = x / L, y / L
"""


@dataclass
class Case:
    """`truth` takes points and a time. A spec for the `first_half` is run, and restarted from."""

    family: str
    text: str
    options: list
    truth: Callable
    first_half: str | None = None


def units(random, count):
    """Sizes as they come in practice."""
    return [float(random.choice([1, 1, 0.02, 7, 3600])) for _ in range(count)]
