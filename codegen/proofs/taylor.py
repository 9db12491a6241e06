"""A generic smooth function, as its derivatives at the node."""

import functools
import itertools
import math

import sympy
from sympy import Expr, Symbol

from codegen.scheme.stencil import Stencil, h

_DEGREE = 4  # enough for the h² term of a second difference


def derivative(*axes: int) -> Symbol:
    """derivative(0, 1) is u_xy."""
    return Symbol("u_" + "".join("xyz"[axis] for axis in sorted(axes)), real=True)


def expansions(stencil: Stencil) -> dict[Symbol, Expr]:
    """Each of the stencil's differences u(x) - u(x ± h e), as a polynomial in h."""
    series = {}
    for e in stencil.directions:
        terms = {degree: _along(e.vector, degree) for degree in range(1, _DEGREE + 1)}
        for difference, step in ((e.forward, h), (e.backward, -h)):
            series[difference] = -sum(
                step**k * term / math.factorial(k) for k, term in terms.items()
            )
    return series


@functools.lru_cache(maxsize=4096)  # most of a stencil recurs from problem to problem
def by_power_of_h(value: Expr) -> dict[int, Expr]:
    """The coefficients that do not vanish."""
    coefficients: dict[int, list[Expr]] = {}
    for term in sympy.Add.make_args(sympy.expand(value)):
        coefficient, power = term.as_coeff_exponent(h)
        coefficients.setdefault(int(power), []).append(coefficient)
    return {
        power: sympy.Add(*terms) for power, terms in sorted(coefficients.items()) if terms != [0]
    }


@functools.cache
def _along(vector: tuple[Expr | int, ...], degree: int) -> Expr:
    """(e·D)^degree u"""
    choices = itertools.product(range(len(vector)), repeat=degree)
    return sympy.Add(*(math.prod(vector[a] for a in axes) * derivative(*axes) for axes in choices))
