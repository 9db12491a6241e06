"""The unknown and its derivatives as plain real symbols."""

import itertools
import textwrap
from collections.abc import Sequence

import sympy
from sympy import Basic, Dummy, Expr, Symbol
from sympy.core.function import AppliedUndef

from codegen.errors import ProblemError
from codegen.spec.calculus import Extreme, Inf, Sup
from codegen.spec.nodes import Larger, Smaller, to_sympy

JUMPING = sympy.Piecewise, sympy.Heaviside, sympy.sign, sympy.floor, sympy.ceiling, sympy.Mod
_NOT_LOCAL = sympy.Integral, sympy.Sum, sympy.Product, sympy.Subs, sympy.Limit
_SLANTS = {1: [1.0], 2: [0.8, 0.6], 3: [0.8, 0.48, 0.36]}  # unit vectors, off the axes
_LONGEST_SHOWN = 120  # characters of a term, in a message


def refusal(message: str) -> ProblemError:
    """An error that blames the equation."""
    return ProblemError(message, "equation")


def between_jumps(value: Expr, x: Symbol) -> Expr:
    """The derivative wherever there is one."""
    value = value.replace(sympy.Mod, lambda a, b: a - b * sympy.floor(a / b))
    steps = {part: Dummy(real=True) for part in value.atoms(*JUMPING[1:])}
    return value.xreplace(steps).diff(x).xreplace({still: part for part, still in steps.items()})


class JetSymbols:
    """`slope` stands for |Du|, and `pucci` has a symbol for each of Pucci's operators."""

    def __init__(self, equation: Expr, coordinates: Sequence[Symbol], time: Symbol | None) -> None:
        self.coordinates, self.time = coordinates, time
        self.unknown = self._find_unknown(equation)
        name = self.unknown.func.__name__
        self.u, self.slope = Dummy(name, real=True), Dummy(f"|D{name}|", positive=True)
        self.rate = Dummy(f"{name}_{time}", real=True)
        self.gradient = [Dummy(f"{name}_{x}", real=True) for x in coordinates]
        pairs = itertools.combinations_with_replacement(range(len(coordinates)), 2)
        self.hessian = {
            (i, j): Dummy(f"{name}_{coordinates[i]}{coordinates[j]}", real=True) for i, j in pairs
        }
        self.pucci: dict[Symbol, Extreme] = {}

    @property
    def second(self) -> set[Symbol]:
        """All that is of second order."""
        return {*self.hessian.values(), *self.pucci}

    @property
    def derivatives(self) -> set[Symbol]:
        """Those in which the equation should be linear, but for choices. |Du| is not among them."""
        return {*self.gradient, self.rate, *self.second}

    @property
    def symbols(self) -> set[Symbol]:
        """All of them."""
        return {self.u, self.slope, *self.derivatives}

    def states(self, usual: Expr) -> list[dict[Symbol, Expr]]:
        """To take samples in: u is at its `usual` values or 1, and Du is gentle, 1 or steep."""
        slant = _SLANTS[len(self.gradient)]
        return [
            {self.u: value, self.slope: sympy.Float(slope)}
            | {p: sympy.Float(slope * share) for p, share in zip(self.gradient, slant, strict=True)}
            for slope, value in itertools.product((1e-3, 1, 1e3), (usual, sympy.S.One))
        ]

    def shown(self, value: Basic) -> str:
        """For a message."""
        named = to_sympy(value).xreplace({s: Symbol(s.name) for s in value.atoms(Dummy)})
        return textwrap.shorten(str(named), _LONGEST_SHOWN, placeholder=" ...")

    def jumps_with_u(self, jump: Expr) -> bool:
        """Whether the unknown decides where one of the `JUMPING` functions jumps."""
        switches = [condition for _, condition in jump.args] if jump.is_Piecewise else [jump]
        return any(switch.has(*self.symbols) for switch in switches)

    def put_into(self, value: Basic) -> Basic:
        """The same in these symbols, with every derivative taken by the chain rule."""
        if not value.has(self.unknown):
            return value
        if value == self.unknown:
            return self.u
        if isinstance(value, _NOT_LOCAL):
            raise refusal(
                f"The equation has the unknown inside {type(value).__name__}, but it may hold only "
                "the unknown and its derivatives at one point. Write that term out."
            )
        if isinstance(value, Extreme):
            return self._symbol_for(value)
        if isinstance(value, sympy.Derivative):
            inner = self.put_into(value.expr)
            for variable in value.variables:
                inner = self._differentiated(inner, variable)
            return inner
        parts = [self.put_into(part) for part in value.args]
        is_extremum = isinstance(value, sympy.Max | sympy.Min)
        if is_extremum and any(part.has(*self.derivatives) for part in parts):
            return (Larger if isinstance(value, sympy.Max) else Smaller).of(parts)
        return value.func(*parts)

    def _find_unknown(self, equation: Expr) -> Expr:
        found = sorted(equation.atoms(AppliedUndef), key=str)
        arguments = [*self.coordinates, *filter(None, [self.time])]
        wanted = f'Function("u")({", ".join(map(str, arguments))})'
        if not found:
            raise refusal(f"The equation has no unknown function. Write it in u = {wanted}.")
        if len(found) > 1:
            raise refusal(
                f"The equation holds both {found[0]} and {found[1]}, but there can be only one "
                "unknown, taken at one point. Give any other function as a formula."
            )
        if len(found[0].args) != len(arguments) or set(found[0].args) != set(arguments):
            hint = "" if self.time else " If one argument is the time, add time={t: (start, end)}."
            raise refusal(f"The unknown is {found[0]}, but this problem needs {wanted}.{hint}")
        return found[0]

    def pucci_by_controls(self, operator: Extreme) -> Expr:
        """Its matrices that matter have the eigenvalues λ and Λ, and a direction of their own."""
        lam, Lam = map(self.put_into, operator.args[1:3])
        angle, tilt = Symbol("angle", real=True), Symbol("tilt", real=True)
        sets, e = {angle: sympy.Interval(0, sympy.pi)}, [sympy.cos(angle), sympy.sin(angle)]
        if is_solid := len(self.gradient) == 3:
            sets[tilt] = sets[angle]
            e = [*(entry * sympy.sin(tilt) for entry in e), sympy.cos(tilt)]
        trace = sum(second for (i, j), second in self.hessian.items() if i == j)
        along = sum((1 + (i != j)) * e[i] * e[j] * s for (i, j), s in self.hessian.items())
        options = [-lam * trace, -Lam * trace, -lam * trace - (Lam - lam) * along]
        options += [-Lam * trace + (Lam - lam) * along] * is_solid
        over, extremum = (Sup, Larger) if operator.args[3] else (Inf, Smaller)
        return over(extremum.of(options), sets)

    def _symbol_for(self, operator: Extreme) -> Expr:
        u, lam, Lam, _, axes = operator.args
        if u != self.unknown or set(axes) != set(self.coordinates):
            raise refusal(
                "Pucci's operator can be applied only to the unknown itself, in all the "
                "coordinates."
            )
        if lam.has(u) or Lam.has(u):
            return self.pucci_by_controls(operator)
        for symbol, known in self.pucci.items():
            if known == operator:
                return symbol
        self.pucci[symbol := Dummy(f"Pucci({lam}, {Lam})({self.u.name})", real=True)] = operator
        return symbol

    def _differentiated(self, value: Expr, variable: Expr) -> Expr:
        if variable != self.time and variable not in self.coordinates:
            raise refusal(f"The equation has a derivative in {variable}, which is no coordinate.")
        # A jump in x is differentiated on each side of it. layers.py sees to the jump itself.
        for part in value.atoms(*JUMPING):
            if self.jumps_with_u(part) or (variable == self.time and part.has(variable)):
                raise refusal(
                    f"The equation differentiates {self.shown(part)}, which jumps. Smooth the "
                    "jump, with tanh for example."
                )
        held = sorted(value.free_symbols & self.symbols, key=str)
        return sympy.Add(
            between_jumps(value, variable),
            *(value.diff(s) * self._next(s, variable) for s in held),
        )

    def _next(self, symbol: Symbol, variable: Symbol) -> Symbol:
        """The derivative of one of these symbols."""
        if variable == self.time and symbol == self.u:
            return self.rate
        if variable == self.time or symbol == self.rate:
            hint = "" if variable.name == "t" else " laplacian(u, [x, y]) leaves out the time."
            raise refusal(
                f"The equation has {symbol.name} differentiated in {variable}. Time may enter only "
                f"by {self.rate.name}, so waves, for example, cannot be solved.{hint}"
            )
        axis = self.coordinates.index(variable)
        if symbol == self.u:
            return self.gradient[axis]
        if symbol in self.gradient:
            other = self.gradient.index(symbol)
            return self.hessian[min(axis, other), max(axis, other)]
        raise refusal(
            f"The equation has a third derivative: {symbol.name} differentiated in {variable}. A "
            "monotone scheme exists only for equations of first or second order."
        )
