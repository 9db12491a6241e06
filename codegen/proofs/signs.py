"""The signs that a stencil's derivatives can take, found by following signs through it."""

import functools
import itertools
from collections.abc import Callable, Mapping

from sympy import Expr, S, Symbol, expand_mul

from codegen.scheme.differentiate import jacobian
from codegen.scheme.stencil import Stencil, u
from codegen.spec.nodes import Extremum, Where

Signs = frozenset[int]
ANY = frozenset({-1, 0, 1})
NOT_NEGATIVE, NEGATIVE = frozenset({0, 1}), frozenset({-1})


def may_fall(stencil: Stencil, of: Symbol, f: Signs, less: Expr = S.Zero) -> list[Symbol]:
    """Those of u and the differences in which `of` is not shown to rise, for these signs of f.

    Along the axes, it must rise by at least `less`, times the axis's stretch.
    """
    slopes, derivatives = jacobian(stencil, of)
    known = {stencil.inputs["f"].symbol: f}
    for symbol, value in (stencil.definitions | slopes).items():
        known[symbol] = _signs(value, known)
    seeds = dict(zip((u, *stencil.differences()), derivatives, strict=True))
    for axis, e in enumerate(stencil.axes if less != 0 else ()):
        for seed in (e.forward, e.backward):
            for symbol, value in reversed(slopes.items()):
                seeds[seed] = seeds[seed].xreplace({symbol: value})
            seeds[seed] = expand_mul(seeds[seed] - less * stencil.stretch(axis))
    return [seed for seed, derivative in seeds.items() if -1 in _signs(derivative, known)]


def _signs(value: Expr, known: Mapping[Symbol, Signs]) -> Signs:
    if value in known:
        return known[value]
    if value.is_Symbol or value.is_number:
        possible = {-1: value.is_negative, 0: value.is_zero, 1: value.is_positive}
        return frozenset(sign for sign, holds in possible.items() if holds is not False)
    parts = [_signs(argument, known) for argument in value.args]
    if value.is_Add:
        return functools.reduce(_sum, parts)
    if value.is_Mul:
        return functools.reduce(functools.partial(_pairwise, int.__mul__), parts)
    if isinstance(value, Extremum):
        return _pairwise(max if value.takes_larger else min, *parts)
    if isinstance(value, Where):
        gap = _sum(parts[0], frozenset(-sign for sign in parts[1]))
        return parts[2] if -1 not in gap else parts[3] if gap == NEGATIVE else parts[2] | parts[3]
    if value.is_Pow and (-1 not in parts[0] or value.exp.is_even):
        return frozenset(map(abs, parts[0]))
    return ANY


def _pairwise(operation: Callable[[int, int], int], left: Signs, right: Signs) -> Signs:
    return frozenset(itertools.starmap(operation, itertools.product(left, right)))


def _sum(left: Signs, right: Signs) -> Signs:
    if any(a * b < 0 for a in left for b in right):
        return ANY
    return _pairwise(lambda a, b: a or b, left, right)
