"""How steep the source Ψ = F - G_h can be, from the stencil's own definitions."""

import functools
import itertools
from collections.abc import Iterator

import sympy
from sympy import Expr, Symbol

from codegen.analysis.weights import exactly
from codegen.scheme.stencil import F, G, Stencil, eps, h, q, u
from codegen.spec.nodes import Extremum

THETA, SIZE = sympy.symbols("exponent size", positive=True)  # θ and |f|


def resolved(value: Expr) -> Expr:
    """With each maximum or minimum whose outcome follows from signs replaced by that outcome."""

    def decide(choice: Extremum) -> Expr:
        first, second = choice.args
        gap = sympy.factor(first - second) * (1 if choice.takes_larger else -1)
        return first if gap.is_nonnegative else second if gap.is_nonpositive else choice

    return value.replace(lambda part: isinstance(part, Extremum), decide)


def beyond_the_cap(stencil: Stencil) -> list[Symbol]:
    """The upwind part of a centred source, if there is one. It is checked on its own."""
    return [symbol for symbol in stencil.definitions if symbol.name == "beyond"]


def below_the_cap(stencil: Stencil, keeping: tuple[Symbol, ...]) -> Expr:
    """G_h without that."""
    beyond = dict.fromkeys(beyond_the_cap(stencil), sympy.S.Zero)
    return stencil.inlined(G, keeping=(*keeping, *beyond)).xreplace(beyond)


def tangent_load(stencil: Stencil) -> Expr | None:
    """The most that |∂Ψ| in a difference can be, over the reserved weight / h²; None if unproved.

    The threshold is at least the scheme's own. Ψ is checked above it, below it, and for a jump.
    """
    p, threshold = map(stencil.symbols().get, ("p", "threshold"))
    if p is None or threshold is None or not _is_a_length(stencil, p):
        return None
    theta = _exponent(stencil)
    s, farther, higher, reserved = sympy.symbols("s farther higher reserved", positive=True)
    at_threshold = (threshold / stencil.scheme.threshold(1, theta, h, reserved)) ** (1 + theta)
    source = _source(stencil, p, theta).xreplace({SIZE: at_threshold / higher})
    loads, joins = [], set()
    for slope in (threshold * (1 + s), threshold / (1 + s)):
        branch = resolved(source.xreplace({p: slope}))
        if branch.has(Extremum, u, *stencil.differences()):
            return None
        load = -branch.diff(s) / slope.diff(s) * h / (2 * reserved)
        load = _tidy(load.xreplace({s: farther - 1}))
        if not all(_tidy(x * load.diff(x) / load).is_nonpositive for x in (farther, higher)):
            return None
        loads.append(_tidy(load.xreplace({farther: sympy.S.One, higher: sympy.S.One})))
        joins.add(_tidy(branch.xreplace({s: sympy.S.Zero})))
    is_known = len(joins) == 1 and all(load.is_number and load >= 0 for load in loads)
    return max(loads) if is_known else None


def steepest_in_centre(stencil: Stencil) -> Expr | None:
    """The most that Ψ adds to the Jacobian's diagonal, in SIZE, THETA, ε and h, if it is proved."""
    if stencil.theta == 0:
        return sympy.S.Zero
    shifts = [
        (branch, sum(branch.diff(d) for d in stencil.differences()))
        for branch in _branches_of_q(stencil)
    ]
    if all(sympy.expand(shift) == 0 for _, shift in shifts):
        return sympy.S.Zero
    # Each axis moves its part of q by at most twice its root over h; then Cauchy-Schwarz.
    if not all(_is_never_negative(4 * part / h**2 - shift**2) for part, shift in shifts):
        return None
    p = Symbol("slope", positive=True)
    theta = _exponent(stencil)
    steepness = _tidy(-_source(stencil, q, theta).xreplace({q: p**2}).diff(p))
    rise = sympy.numer(sympy.cancel(_tidy(steepness.diff(p) / steepness)))
    peaks = sympy.solve(rise, p)  # it vanishes at 0 and at ∞, so a single turn is the top
    if len(peaks) != 1:
        return None
    return sympy.sqrt(len(stencil.axes)) / h * steepness.xreplace({p: peaks[0]})


def _exponent(stencil: Stencil) -> Expr:
    """A θ that is not a number is taken to be positive."""
    return THETA if stencil.theta.is_Symbol else exactly(stencil.theta)


def _source(stencil: Stencil, slope: Symbol, theta: Expr) -> Expr:
    """For f > 0. Ψ is odd in f, so that is enough."""
    rate = eps * u * int(stencil.scheme.has_rate)
    source = exactly(F + rate - below_the_cap(stencil, (F, slope)))
    named = {stencil.inputs["f"].symbol: SIZE}
    return source.xreplace(named | ({stencil.theta: theta} if stencil.theta.is_Symbol else {}))


@functools.lru_cache(maxsize=1024)  # the source is the same for every F
def _tidy(value: Expr) -> Expr:
    return sympy.simplify(sympy.powsimp(sympy.expand_power_base(value)))


def _branches_of_q(stencil: Stencil) -> Iterator[Expr]:
    """One axis's part of q, for each axis, each sign of f and each upwind choice."""
    for e, sign in itertools.product(stencil.axes, (sympy.S.One, sympy.S.NegativeOne)):
        others = dict.fromkeys(set(stencil.differences()) - {e.forward, e.backward}, sympy.S.Zero)
        pending = [stencil.inlined(q).xreplace(others | {stencil.inputs["f"].symbol: sign})]
        while pending:
            part = pending.pop()
            if choice := next(iter(part.atoms(Extremum)), None):
                pending += [part.xreplace({choice: taken}) for taken in choice.args]
            else:
                yield part


def _is_a_length(stencil: Stencil, p: Symbol) -> bool:
    """Whether p moves by at most stretch / 2h of an axis's difference, and with nothing else."""
    along_axes = {
        d: d / stencil.stretch(k)
        for k, e in enumerate(stencil.axes)
        for d in (e.forward, e.backward)
    }
    square = sympy.expand(exactly(stencil.inlined(p) ** 2).xreplace(along_axes))
    return square.free_symbols <= {h, *along_axes} and all(
        _is_never_negative(square - (h * square.diff(d)) ** 2) for d in along_axes
    )


@functools.cache
def _is_never_negative(form: Expr) -> bool:
    """For a constant plus a quadratic form in the differences, times a power of h."""
    form = sympy.expand(form)
    moving = sorted(form.free_symbols - {h}, key=str)
    constant = form.xreplace(dict.fromkeys(moving, sympy.S.Zero))
    if not moving:
        return bool(constant.is_nonnegative)
    hessian = sympy.hessian(form, moving)
    unit = hessian.xreplace({h: sympy.S.One})
    is_quadratic = sympy.Poly(form - constant, *moving).is_homogeneous and not unit.free_symbols
    is_one_power = len({entry.as_coeff_exponent(h)[1] for entry in hessian if entry != 0}) <= 1
    return bool(
        is_quadratic and is_one_power and constant.is_nonnegative and unit.is_positive_semidefinite
    )
