"""Rewriting the rarer SymPy functions in those that a module can call."""

import functools
import types
from collections.abc import Callable

import sympy
from sympy import Basic, Expr
from sympy.core.function import AppliedUndef

from codegen.runtime.functions import FUNCTIONS


class Call(sympy.Function):
    """A call of the special function of the class's name, with some plain values first."""

    leading: tuple[object, ...] = ()


def is_sympys(value: Basic) -> bool:
    """Whether the node's class is SymPy's own, so that its name tells its meaning."""
    module = type(value).__module__ or ""
    return module.startswith("sympy.") and not isinstance(value, AppliedUndef)


def lower(value: Basic) -> Basic:
    """The same value, in functions that the printer knows as far as that can be done."""
    return value.replace(
        lambda part: type(part).__name__ in REWRITINGS and is_sympys(part),
        lambda part: REWRITINGS[type(part).__name__](part),
    )


@functools.cache
def _call(name: str, *leading: object) -> type[Call]:
    members = {"leading": leading, "_hashable_content": _content}
    return types.new_class(name, (Call,), exec_body=lambda body: body.update(members))


def _content(call: Call) -> tuple[object, ...]:
    return (str(call.leading), *call.args)


def _derivative(derivative: sympy.Derivative) -> Expr:
    """One that has no closed form, as the zeta function's, is left to mpmath."""
    function, counts = derivative.expr, dict(derivative.variable_count)
    name = type(function).__name__
    is_partial = all(
        [argument for argument in function.args if argument.has(variable)] == [variable]
        for variable in counts
    )
    if not (is_sympys(function) and name in FUNCTIONS and is_partial):
        return derivative
    orders = (int(counts.get(argument, 0)) for argument in function.args)
    return _call("derivative", name, *orders)(*function.args)


def _substituted(value: sympy.Subs) -> Expr:
    if value.expr.has(sympy.Derivative):
        return value
    return value.expr.xreplace(dict(zip(value.variables, value.point, strict=True)))


def _in_terms_of(target: object) -> Callable[[Basic], Basic]:
    return lambda part: part.rewrite(type(part), target, deep=False)


def _spherical_hankel(sign: int) -> Callable[[Basic], Basic]:
    return lambda part: sympy.jn(*part.args) + sign * sympy.I * sympy.yn(*part.args)


def _spherical_harmonic(part: Basic) -> Expr:
    n, m, polar, azimuth = part.args
    size = (2 * n + 1) / (4 * sympy.pi) * sympy.factorial(n - m) / sympy.factorial(n + m)
    wave = sympy.exp(sympy.I * m * azimuth)
    return sympy.sqrt(size) * wave * sympy.assoc_legendre(n, m, sympy.cos(polar))


def _remainder(part: Basic) -> Expr:
    p, q = part.args
    return sympy.sign(p) * sympy.Mod(sympy.Abs(p), sympy.Abs(q), evaluate=False)


def _singularity(part: sympy.SingularityFunction) -> Expr:
    x, a, n = part.args
    return part if n.is_negative else sympy.Piecewise(((x - a) ** n, x >= a), (0, True))


REWRITINGS: dict[str, Callable[[Basic], Basic]] = {
    "Derivative": _derivative,
    "Subs": _substituted,
    "UnevaluatedExpr": lambda part: part.args[0],
    "hyper": lambda part: _call("hyper", len(part.ap))(*part.ap, *part.bq, part.argument),
    "meijerg": lambda part: _call("meijerg", len(part.an), len(part.ap), len(part.bm))(
        *part.ap, *part.bq, part.argument
    ),
    "KroneckerDelta": lambda part: sympy.Piecewise((1, sympy.Eq(*part.args[:2])), (0, True)),
    "SingularityFunction": _singularity,
    "frac": lambda part: sympy.Mod(part.args[0], 1, evaluate=False),
    "Rem": _remainder,
    "Implies": lambda part: ~part.args[0] | part.args[1],
    "Equivalent": lambda part: part.to_nnf(simplify=False),
    "erf2inv": lambda part: sympy.erfinv(part.args[1] + sympy.erf(part.args[0])),
    "digamma": lambda part: sympy.polygamma(0, part.args[0]),
    "trigamma": lambda part: sympy.polygamma(1, part.args[0]),
    "multigamma": lambda part: part.rewrite(sympy.gamma).doit(),
    "hn1": _spherical_hankel(1),
    "hn2": _spherical_hankel(-1),
    "Ynm": _spherical_harmonic,
    "exp2": lambda part: 2 ** part.args[0],
    "log2": lambda part: sympy.log(part.args[0]) / sympy.log(2),
    "logaddexp2": lambda part: sympy.log(2 ** part.args[0] + 2 ** part.args[1]) / sympy.log(2),
    "maximum": lambda part: sympy.Max(*part.args),
    "minimum": lambda part: sympy.Min(*part.args),
    "Sqrt": lambda part: sympy.sqrt(part.args[0]),
    "erf2": _in_terms_of(sympy.erf),
    "Li": _in_terms_of(sympy.li),
    "subfactorial": _in_terms_of(sympy.uppergamma),
    **dict.fromkeys(("catalan", "factorial2"), _in_terms_of(sympy.gamma)),
    **dict.fromkeys(("dirichlet_eta", "riemann_xi"), _in_terms_of(sympy.zeta)),
    **dict.fromkeys(("fibonacci", "lucas"), _in_terms_of(sympy.sqrt)),
}
