"""A function of u or Du in a kernel's few operations, with what is fixed at a node set apart."""

from collections.abc import Callable, Mapping

import sympy
from sympy import Basic, Expr, Symbol
from sympy.codegen.cfunctions import expm1, log1p

from codegen.errors import ProblemError
from codegen.spec.nodes import Larger, Magnitude, Smaller, Where

FROM_C = ("sin", "cos", "tan", "asin", "acos", "atan", "asinh", "acosh", "atanh", "erf", "erfc")


def _tanh(a: Expr) -> Expr:
    fall = expm1(-2 * Magnitude(a))  # neither overflows nor cancels
    return Where(a, 0, -1, 1) * fall / (2 + fall)


_FORMS: dict[str, Callable[..., Expr]] = {
    "Abs": Magnitude,
    "Max": lambda *parts: Larger.of(parts),
    "Min": lambda *parts: Smaller.of(parts),
    "sign": lambda a: Where(a, 0, Where(0, a, 0, 1), -1),
    "Heaviside": lambda a, at_zero: Where(a, 0, Where(0, a, at_zero, 1), 0),
    "sinh": lambda a: (expm1(a) - expm1(-a)) / 2,
    "cosh": lambda a: (sympy.exp(a) + sympy.exp(-a)) / 2,
    "tanh": _tanh,
    "sech": lambda a: 2 / (sympy.exp(a) + sympy.exp(-a)),
    **{name: getattr(sympy, name) for name in ("exp", "log", *FROM_C)},
    "expm1": expm1,
    "log1p": log1p,
}


class Lowering:
    """`supply` turns an expression with none of the variables into a number or an input.

    Each variable has a stand-in, since the user's own symbols may have the names of the stencil's.
    """

    def __init__(
        self, stand_ins: Mapping[Symbol, Expr], supply: Callable[[Expr], Expr], argument: str
    ) -> None:
        self._stand_ins, self._supply, self._argument = stand_ins, supply, argument

    def of(self, value: Expr) -> Expr:
        """The same function, of the stand-ins."""
        if not value.has(*self._stand_ins):
            return self._supply(value)
        if value in self._stand_ins:
            return self._stand_ins[value]
        if value.is_Add or value.is_Mul:
            fixed, rest = value.as_independent(*self._stand_ins, as_Add=value.is_Add)
            return value.func(self._supply(fixed), *map(self.of, value.func.make_args(rest)))
        if value.is_Pow:
            return self._power(self.of(value.base), value.exp)
        if isinstance(value, sympy.Piecewise):
            return self._cases(value)
        name = type(value).__name__
        if name not in _FORMS or not (type(value).__module__ or "").startswith("sympy."):
            raise self._refusal(name)
        return _FORMS[name](*map(self.of, value.args))

    def _power(self, base: Expr, exponent: Expr) -> Expr:
        if exponent.has(*self._stand_ins):
            return sympy.exp(self.of(exponent) * sympy.log(base))
        # An iterate may stray below a root's range. The answer is checked not to.
        is_root = exponent.is_number and not (exponent.is_integer or base.is_positive)
        return (Larger(base, 0) if is_root else base) ** self._supply(exponent)

    def _cases(self, cases: sympy.Piecewise) -> Expr:
        *others, (last, condition) = cases.args
        if condition is not sympy.true:
            raise ProblemError(
                f"{self._argument} has a Piecewise with no case for the rest. End it with "
                "(..., True).",
                self._argument,
            )
        value = self.of(last)
        for piece, condition in reversed(others):
            value = self._when(sympy.to_nnf(condition, simplify=False), self.of(piece), value)
        return value

    def _when(self, condition: Basic, then: Expr, otherwise: Expr) -> Expr:
        if not condition.has(*self._stand_ins):
            holds = self._supply(sympy.Piecewise((1, condition), (0, True)))
            return Where(holds, sympy.S.Half, then, otherwise)
        if isinstance(condition, sympy.And | sympy.Or):
            first, *others = condition.args
            rest = self._when(condition.func(*others), then, otherwise)
            is_and = isinstance(condition, sympy.And)
            return self._when(first, *((rest, otherwise) if is_and else (then, rest)))
        if isinstance(condition, sympy.Ge | sympy.Le):
            return Where(self.of(condition.gts), self.of(condition.lts), then, otherwise)
        if isinstance(condition, sympy.Gt | sympy.Lt):
            return self._when(~condition, otherwise, then)
        if isinstance(condition, sympy.Eq | sympy.Ne):
            equal, unequal = (then, otherwise)[:: 1 if isinstance(condition, sympy.Eq) else -1]
            return Where(0, Magnitude(self.of(condition.lhs - condition.rhs)), equal, unequal)
        raise self._refusal(type(condition).__name__)

    def _refusal(self, name: str) -> ProblemError:
        return ProblemError(
            f"{self._argument} applies {name} to the solution, which a kernel cannot do. Write "
            f"it with powers, Piecewise and these: {', '.join(_FORMS)}. Any function of the "
            "coordinates alone is allowed.",
            self._argument,
        )
