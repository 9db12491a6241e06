"""The problem that a spec defines."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from sympy import Basic, Expr, Symbol

from codegen.errors import ProblemError
from codegen.spec.assumptions import declared
from codegen.spec.display import problem_latex
from codegen.spec.domains import Domain
from codegen.spec.expressions import expression, real_symbol
from codegen.spec.family import Extremal
from codegen.spec.operators import Operator
from codegen.spec.theta import Law, TwoPhase, exponent


class Problem:
    """|Du|^θ F(D²u) = f in the domain, and u = g on its boundary. See docs/spec.md.

    >>> Problem(Box({x: (-1, 1)}), Linear(1), theta=2, exact=(1 - x**2) ** 2)
    """

    def __init__(
        self,
        domain: Domain,
        F: Operator,
        theta: Any = 0,
        exact: Any = None,
        f: Any = None,
        g: Any = None,
        initial: Any = None,
        parameters: Mapping[Symbol, Any] | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(domain, Domain):
            raise ProblemError(f"domain must be a Box, Ball or Region, not {domain!r}.", "domain")
        if not isinstance(F, Operator):
            raise ProblemError("F must be Linear(A), Bellman(...), Isaacs(...) or Pucci(...).", "F")
        if not isinstance(name, str | None):
            raise ProblemError(f"name must be text, not {name!r}.", "name")
        if exact is None and (f is None or g is None):
            raise ProblemError("Give exact, from which f and g are derived, or give both f and g.")
        self.domain, self.name = domain, name
        self.coordinates = domain.coordinates
        self.F = F.resolve(len(self.coordinates))
        self.theta = theta if isinstance(theta, TwoPhase | Law) else exponent(theta)
        given = {"exact": exact, "f": f, "g": g, "initial": initial}
        self.data: dict[str, Expr] = {
            key: expression(value, key, key) for key, value in given.items() if value is not None
        }
        self.parameters = _read_parameters(parameters)
        self.assumptions = declared(domain, F, theta, given, parameters)
        self._check_symbols()

    def thetas(self) -> list[Expr]:
        """The expressions that θ is made of."""
        if isinstance(self.theta, TwoPhase):
            return [self.theta.positive, self.theta.negative]
        return [self.theta.expr if isinstance(self.theta, Law) else self.theta]

    def varies(self, *values: Basic) -> bool:
        """Whether any of these expressions depends on a coordinate."""
        return any(not value.free_symbols.isdisjoint(self.coordinates) for value in values)

    def bound_symbols(self) -> dict[str, list[Symbol]]:
        """The controls of F and the v of a law, by the argument that alone may use them."""
        return {
            "F": [] if isinstance(self.F, Extremal) else [c.symbol for c in self.F.controls],
            "theta": [self.theta.v] if isinstance(self.theta, Law) else [],
        }

    def expressions(self) -> Iterator[tuple[str, Basic]]:
        """Every expression, with the argument that it came in."""
        operator: Iterable[Expr]
        if isinstance(self.F, Extremal):
            operator = self.F.lam, self.F.Lam
        else:
            operator = [entry for member in self.F.members() for entry in member.coefficients()]
            operator += [value for control in self.F.controls for value in control.values]
        yield from (("domain", end) for side in self.domain.sides for end in side)
        yield "domain", self.domain.condition
        yield from (("F", entry) for entry in operator)
        yield from (("theta", theta) for theta in self.thetas())
        yield from self.data.items()

    def _check_symbols(self) -> None:
        bound = self.bound_symbols()
        for argument, own in {"parameters": [], **bound}.items():
            declared = [*self.coordinates, *self.parameters, *own]
            if twice := [symbol for symbol in declared if declared.count(symbol) > 1]:
                raise ProblemError(
                    f"The name {twice[0].name!r} has two roles among coordinates, parameters, "
                    "controls and a law's v. Rename one.",
                    argument,
                )
        for argument, value in self.expressions():
            known = {*self.coordinates, *self.parameters, *bound.get(argument, ())}
            if strangers := sorted(map(str, value.free_symbols - known)):
                raise ProblemError(
                    f"{argument} holds the undeclared symbol {strangers[0]!r}. Make it a "
                    "coordinate "
                    "of the domain, or give it a value in parameters={...}.",
                    argument,
                )
        for control in () if isinstance(self.F, Extremal) else self.F.controls:
            if any(value.free_symbols - set(self.parameters) for value in control.values):
                raise ProblemError(
                    f"The set of {control.symbol} may hold only numbers and parameters. Move the "
                    "rest into the matrix.",
                    "F",
                )

    def _latex_rows(self) -> str:
        return problem_latex(self.domain, self.F, self.theta, self.data, self.parameters)

    def _repr_latex_(self) -> str:
        return f"$$\\begin{{aligned}}{self._latex_rows()}\\end{{aligned}}$$"


def _read_parameters(parameters: Any) -> dict[Symbol, float]:
    if not isinstance(parameters, Mapping | None):
        raise ProblemError("parameters must be a dict such as {a: 1}.", "parameters")
    values = {}
    for key, given in (parameters or {}).items():
        symbol = real_symbol(
            Symbol(key) if isinstance(key, str) else key, "A parameter", "parameters"
        )
        default = expression(given, f"The default of {symbol}", "parameters")
        if not (default.is_number and default.is_real) or symbol in values:
            raise ProblemError(
                f"The parameter {symbol} needs one real number as its default.", "parameters"
            )
        values[symbol] = float(default)
    return values
