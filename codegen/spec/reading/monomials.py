"""A normal form in which two arrangements of an equation look alike.

An expression is a sum of coefficients times monomials. A monomial holds the unknown, and its
coefficient does not. Only what holds the unknown is multiplied out, and never past a fixed size,
since SymPy's own `expand` and `simplify` can take for ever.
"""

import collections
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator

import sympy
from sympy import Basic, Expr, S, Symbol

from codegen.errors import ProblemError
from codegen.spec.expressions import canonical
from codegen.spec.reading.jet import JetSymbols, refusal

Monomials = dict[Expr, Expr]  # each with its coefficient

MOST_PRODUCTS = 2000  # of two monomials, in multiplying two sums: a fraction of a second
_ROUNDING = 1e-13  # what is left of terms that cancel, if their coefficients are floats


def monomials(value: Expr, jet: JetSymbols) -> Monomials:
    """With the first derivative's square written as |Du|² less the squares of the others."""
    symbols, linear, (first, *others) = jet.symbols, jet.derivatives, jet.gradient

    def expanded(part: Expr) -> Monomials:
        return _expanded(part, lambda e: e.has(*symbols), lambda base: base.has(*linear))

    square, parts = jet.slope**2 - sum(other**2 for other in others), []
    for monomial, coefficient in expanded(value).items():
        power = monomial.as_powers_dict().get(first, S.Zero)
        pairs = power // 2 if sympy.sympify(power).is_Integer else 0
        reduced = expanded(monomial / first ** (2 * pairs) * square**pairs)
        parts += [(key, coefficient * factor) for key, factor in reduced.items()]
    return {
        key: c
        for key, c in _collected(parts).items()
        if not (c == 0 or (c.is_Add and are_equal(c, S.Zero)))
    }


def total(parts: Monomials) -> Expr:
    """The expression again."""
    return sympy.Add(*(monomial * coefficient for monomial, coefficient in parts.items()))


def take_shared(members: list[Monomials], controls: list[Symbol]) -> Monomials:
    """Remove the terms that all members have, whatever the controls."""
    shared = {}
    for key in [key for key in members[0] if not key.has(*controls)]:
        terms = (set(sympy.Add.make_args(member.get(key, S.Zero))) for member in members)
        common = sympy.Add(*(t for t in set.intersection(*terms) if not t.has(*controls)))
        if common != 0:
            shared[key] = common
            for member in members:
                member[key] -= common
    return shared


def are_equal(a: Expr, b: Expr) -> bool:
    """Whether two coefficients agree, to rounding, when they are multiplied out."""
    if a == b:
        return True
    terms = [*_terms(a), *_terms(-b)]
    sizes = _collected((key, abs(number) * int(number.is_Float)) for key, number in terms)
    return all(abs(left) <= _ROUNDING * sizes[key] for key, left in _collected(terms).items())


def ratio(a: Expr, b: Expr) -> Expr:
    """Of two coefficients, as a number if it is one."""
    above, below = _collected(_terms(a)), _collected(_terms(b))
    key = max(sorted(below, key=sympy.default_sort_key), key=lambda key: abs(below[key]))
    number = canonical(above.get(key, S.Zero) / below[key])
    return number if are_equal(a, number * b) else sympy.factor_terms(a / b)


def _terms(coefficient: Expr) -> Iterator[tuple[Expr, Expr]]:
    """Each with the number that multiplies it. One that is too large is left as it is."""
    for term in sympy.Add.make_args(coefficient):
        try:
            yield from _expanded(term, lambda e: not e.is_Number, lambda _: True).items()
        except ProblemError:
            yield term.as_coeff_Mul()[::-1]


def with_slope(value: Basic, jet: JetSymbols) -> Basic:
    """With |Du| in each argument of a function that depends on Du through that alone."""
    if value.is_Atom or not value.has(*jet.gradient):
        return value
    if [value.args[0]] == jet.gradient and isinstance(value, sympy.Abs | sympy.sign):
        return jet.slope if isinstance(value, sympy.Abs) else value.args[0] / jet.slope
    if isinstance(value, sympy.sign) and value.args[0] in jet.gradient:
        return value.args[0] / abs(value.args[0])

    def radial(part: Basic) -> Basic:
        if not (isinstance(part, Expr) and part.has(*jet.gradient)) or part.has(*jet.second):
            return part
        reduced = total(monomials(part, jet))
        return part if reduced.has(*jet.gradient) else reduced

    parts = [with_slope(part, jet) for part in value.args]
    return value.func(*(parts if value.is_Add or value.is_Mul else map(radial, parts)))


def _expanded(
    value: Expr, is_variable: Callable[[Expr], bool], is_opened: Callable[[Expr], bool]
) -> Monomials:
    """A whole power of a sum is multiplied out if its base `is_opened`."""
    count = 0

    def expand(part: Expr) -> Monomials:
        if not is_variable(part):
            return {S.One: part}
        if part.is_Add:
            return _collected(pair for term in part.args for pair in expand(term).items())
        if part.is_Mul:
            return functools.reduce(product, map(expand, part.args))
        base, power = part.as_base_exp()
        if base.is_Add and power.is_Integer and power > 1 and is_opened(base):
            return functools.reduce(product, itertools.repeat(expand(base), int(power)))
        return {part: S.One}

    def product(left: Monomials, right: Monomials) -> Monomials:
        nonlocal count
        count += len(left) * len(right) - max(len(left), len(right))
        if count > MOST_PRODUCTS:
            raise refusal(
                f"The equation is too large to read: it multiplies out to over {MOST_PRODUCTS} "
                "terms. Simplify it, or give F and the terms by their keywords."
            )
        pairs = []
        for (a, c), (b, d) in itertools.product(left.items(), right.items()):
            number, key = _with_powers_joined(a * b).as_coeff_Mul()
            is_sum = any(factor.is_Add for factor in sympy.Mul.make_args(key))  # as of two roots
            again = expand(key) if is_sum else {key: S.One}
            pairs += [(k, number * c * d * e) for k, e in again.items()]
        return _collected(pairs)

    return expand(value)


def _with_powers_joined(product: Expr) -> Expr:
    """SymPy leaves uᵐ / u as it is, which has no value at 0."""
    bases = [factor.as_base_exp()[0] for factor in sympy.Mul.make_args(product)]
    return product if len(set(bases)) == len(bases) else sympy.powsimp(product, combine="exp")


def _collected(pairs: Iterable[tuple[Expr, Expr]]) -> Monomials:
    terms = collections.defaultdict(list)
    for monomial, coefficient in pairs:
        terms[monomial].append(coefficient)
    return {monomial: sympy.Add(*parts) for monomial, parts in terms.items()}
