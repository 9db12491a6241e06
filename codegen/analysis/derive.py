"""f and g from the manufactured solution."""

import itertools
from dataclasses import dataclass

import sympy
from sympy import Basic, Expr

from codegen.analysis.time_limit import within
from codegen.errors import ProblemError
from codegen.spec.family import (
    Determinant,
    Extremal,
    Family,
    Phased,
    Quasilinear,
    Resolved,
    State,
    determinant,
    sup_inf,
)
from codegen.spec.nodes import Larger, Magnitude, Smaller, Where, by_phase
from codegen.spec.problem import Problem
from codegen.spec.terms.term import Jet, LawTerm

MOST_LISTED = 16  # members that are written out one by one, in f and in a kernel
_FLAT = 1e-13  # a slope this small, beside its change across the domain, is rounding
_JUMPING = (sympy.floor, sympy.ceiling, sympy.frac, sympy.Mod, sympy.DiracDelta)
_ENTIRE = (sympy.Add, sympy.Mul, sympy.sin, sympy.cos, sympy.exp, sympy.sinh, sympy.cosh, sympy.erf)
_COMPLEX = (sympy.I, sympy.hankel1, sympy.hankel2, sympy.hn1, sympy.hn2, sympy.Ynm)
_UNEVALUATED = (sympy.Derivative, sympy.Integral, sympy.Sum, sympy.Product, sympy.Subs, sympy.Limit)


@dataclass(frozen=True)
class Derivation:
    """Where F has no short formula, `f` is None, for `degeneracy` F(`jet`) + `rest`."""

    f: Expr | None
    g: Expr | None
    degeneracy: Expr | None = None
    jet: tuple[Expr, ...] = ()  # u, Du, and D²u on and above the diagonal
    switches: tuple[Expr, ...] = ()  # each changes sign where the exact solution changes formula
    is_smooth: bool = True  # whether it is so by its form, whatever the domain
    rest: Expr = sympy.S.Zero  # u_t + H + r
    F: Resolved | None = None  # with the exact solution in any coefficients that follow it


def derive(problem: Problem) -> Derivation:
    """Derive whichever of f and g was not given."""
    g = problem.data.get("g", problem.data.get("exact"))
    if "f" in problem.data:
        return Derivation(problem.data["f"], g)
    exact = evaluated(problem.data["exact"], "exact")
    exact = exact.rewrite(sympy.SingularityFunction, sympy.Piecewise)
    if jumping := sorted(type(part).__name__ for part in exact.atoms(*_JUMPING)):
        raise ProblemError(
            f"exact holds {jumping[0]}, which has jumps and cannot be differentiated. Write it "
            "with Piecewise, or give f and g yourself.",
            "exact",
        )
    u = _by_cases(exact)
    gradient = [u.diff(x) for x in problem.coordinates]
    hessian = [slope.diff(x) for i, slope in enumerate(gradient) for x in problem.coordinates[i:]]
    squared_slope = sympy.Add(*(slope**2 for slope in gradient))
    t, start, end = problem.time or (sympy.Dummy(), 0, 1)
    at = Jet(u, squared_slope, Where(end, start, 1, -1) * u.diff(t), _composed)
    degeneracy = problem.factor.at(at)
    rest = sympy.Add(*(term.at(at) for term in problem.summands()))
    F = problem.F
    if isinstance(F, Quasilinear):
        F = _frozen(F, State(u, sympy.sqrt(squared_slope), tuple(gradient)), hessian, problem)
    operator = _operator(F, u, gradient, hessian)
    f = None if operator is None else degeneracy * operator + rest
    jet, is_smooth = (u, *gradient, *hessian), _is_entire(exact, problem)
    return Derivation(f, g, degeneracy, jet, _switches(exact, problem), is_smooth, rest, F)


def exact_gradient(problem: Problem) -> list[Expr]:
    """From which a flux is taken that was not given."""
    u = _by_cases(evaluated(problem.data["exact"], "exact"))
    return [u.diff(x) for x in problem.coordinates]


def _frozen(F: Quasilinear, exact: State, hessian: list[Expr], problem: Problem) -> Family:
    """With the exact solution in its coefficients.

    Du has no direction ν at a critical point. There ν νᵀ is I / d, as it is in the scheme.
    """
    member, (_, slope, gradient) = F.member(), F.state
    values = dict(zip(F.state.flat(), exact.flat(), strict=True))
    powers = sympy.Tuple(*member.upper()).atoms(sympy.Pow)
    if any(power.base == slope and power.exp.is_negative for power in powers):
        lo, hi = problem.domain.sides[0]
        rounding = _FLAT * (hi - lo) * sympy.Add(*map(Magnitude, hessian))
        changes: dict[Expr, Expr] = {}
        for p, own in zip(gradient, exact.gradient, strict=True):
            share, square = sympy.Dummy(real=True), sympy.Dummy(real=True)
            changes |= {p: slope * share, p**2: slope**2 * square}
            values[share] = Where(rounding, exact.slope, 0, own / exact.slope)
            mean = sympy.Rational(1, len(gradient))
            values[square] = Where(rounding, exact.slope, mean, own**2 / exact.slope**2)
        member = member._replace(matrix=member.map(lambda a: a.xreplace(changes)).matrix)
    return Family(((member.map(lambda a: _put_in(a, values, "equation")),),), F.controls)


def _composed(law: LawTerm, value: Expr) -> Expr:
    return _put_in(law.expr, {law.variable: value}, law.name)


def _put_in(law: Expr, values: dict[sympy.Symbol, Expr], argument: str) -> Expr:
    # SymPy's own Max is slow to compare a long expression.
    stand_ins = {symbol: sympy.Dummy(real=True) for symbol in values}
    written = _by_cases(evaluated(law.xreplace(stand_ins), argument), ties=False)
    return written.xreplace({stand_ins[symbol]: value for symbol, value in values.items()})


def evaluated(value: Basic, argument: str) -> Basic:
    """Evaluate the derivatives, integrals and sums that an expression still holds."""
    is_users = (
        not type(part).__module__.startswith(("sympy.", "codegen.")) for part in _functions(value)
    )
    if not (value.has(*_UNEVALUATED) or any(is_users)):
        return value
    done = within(10, value.doit)
    if done is None:
        raise ProblemError(
            f"SymPy could not evaluate {value} in time. Give it in closed form.", argument
        )
    return done


def _functions(value: Basic) -> set[Basic]:
    return value.atoms(sympy.Function) - value.atoms(sympy.core.function.AppliedUndef)


def _is_entire(value: Basic, problem: Problem) -> bool:
    if value.is_Atom or not problem.varies(value):
        return True
    is_polynomial = value.is_Pow and value.exp.is_Integer and value.exp > 0
    is_closed = is_polynomial or isinstance(value, _ENTIRE)
    return is_closed and all(_is_entire(argument, problem) for argument in value.args)


def _by_cases(value: Basic, ties: bool = True) -> Basic:
    """Rewrite so that each branch is differentiated on its own, and `ties` take one of them."""
    if isinstance(value, sympy.Piecewise):
        return sympy.Piecewise(*((_by_cases(piece, ties), test) for piece, test in value.args))
    if not value.has(sympy.Abs, sympy.sign, sympy.Heaviside, sympy.Max, sympy.Min):
        return value
    arguments = [_by_cases(argument, ties) for argument in value.args]
    if isinstance(value, sympy.Abs | sympy.sign) and value.has(*_COMPLEX):
        modulus = sympy.sqrt(sympy.re(arguments[0]) ** 2 + sympy.im(arguments[0]) ** 2)
        return modulus if isinstance(value, sympy.Abs) else arguments[0] / modulus
    if isinstance(value, sympy.Abs):
        return Magnitude(*arguments)
    if ties and isinstance(value, sympy.sign | sympy.Heaviside):
        return Where(arguments[0], 0, 1, -1 if isinstance(value, sympy.sign) else 0)
    if isinstance(value, sympy.Max | sympy.Min):
        return (Larger if isinstance(value, sympy.Max) else Smaller).of(arguments)
    return value.func(*arguments)


def _switches(exact: Expr, problem: Problem) -> tuple[Expr, ...]:
    found = {
        part.args[0] for part in exact.atoms(sympy.Abs, sympy.sign, sympy.Heaviside, sympy.atan2)
    }
    found |= {part.lhs - part.rhs for part in exact.atoms(sympy.core.relational.Relational)}
    for part in exact.atoms(sympy.Max, sympy.Min):
        found |= {a - b for a, b in itertools.combinations(part.args, 2)}
    varying = (s for s in found if s.has(*problem.coordinates) and not s.has(*_COMPLEX))
    return tuple(sorted(varying, key=sympy.default_sort_key))


def _operator(F: Resolved, u: Expr, gradient: list[Expr], hessian: list[Expr]) -> Expr | None:
    if isinstance(F, Phased):
        above, below = (_operator(part, u, gradient, hessian) for part in (F.positive, F.negative))
        return None if above is None or below is None else by_phase(u, above, below)
    if isinstance(F, Determinant):
        return determinant(hessian)
    if isinstance(F, Extremal):
        if len(gradient) == 3:
            return None
        xx, xy, yy = hessian
        radius = sympy.sqrt((xx - yy) ** 2 / 4 + xy**2)
        extreme = Larger if F.kind == "sup" else Smaller
        eigenvalues = (xx + yy) / 2 - radius, (xx + yy) / 2 + radius
        return sympy.Add(*(extreme(-F.lam * value, -F.Lam * value) for value in eigenvalues))
    rows = F.listed(MOST_LISTED)
    return None if rows is None else sup_inf(rows, u, gradient, hessian)
