"""The problem that a spec defines."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from sympy import Basic, Expr, Max, Min, S, Symbol

from codegen.errors import ProblemError
from codegen.runtime.problem.description import GENERALISED, Role
from codegen.spec.assumptions import declared
from codegen.spec.boundary import read_parts
from codegen.spec.display import problem_latex
from codegen.spec.domains import Domain
from codegen.spec.eigenproblem import own_phase, require_eigenproblem, with_potential_apart
from codegen.spec.expressions import expression, real_symbol, require_declared
from codegen.spec.family import Determinant, Phased, Quasilinear, Resolved
from codegen.spec.laws import Law, Slope, TwoPhase
from codegen.spec.operators import Operator
from codegen.spec.reading.read import Reading, read
from codegen.spec.terms import KINDS
from codegen.spec.terms.degeneracy import Degeneracy, Factor, Power
from codegen.spec.terms.eigenvalue import Eigenvalue
from codegen.spec.terms.obstacles import Obstacle
from codegen.spec.terms.term import LawTerm, Term
from codegen.spec.terms.time_derivative import TimeDerivative


class Problem:
    """An equation with its domain and its data. Write it out as `equation`, or give the parts of

        u_t + σ(x, |Du|) F(D²u) + H(x, |Du|) + r(x, u) = f,   lower ≤ u ≤ upper,

    with u = g on the boundary. By default σ is |Du|^θ, and u_t, H, r and the obstacles are absent.
    Any number below may be a SymPy expression in the coordinates, the parameters and the time.

    Args:
        domain: A `Box`, a `Ball` or a `Region`.
        F: The operator: `Linear`, `Bellman`, `Isaacs`, `Pucci`, `MongeAmpere` or `TwoPhase`.
        theta: The exponent θ, above -1: a number, a `TwoPhase` or a `Law`.
        exact: A known solution. Errors are measured against it, and f and g are derived from it.
        f: The right side. It is required unless `exact` or `equation` is given.
        g: The boundary values. They are read on the boundary only.
        initial: The solver's first guess or, with `time`, u at the start.
        parameters: `{symbol: default}` for constants that can be changed without a new build.
        name: Of the generated module. By default it is that of the spec's file.
        equation: An `Eq`, or an expression that equals 0, in one unknown function. It takes the
            place of `F`, `theta` and the next three. `f` is added to its right side.
        degeneracy: σ, as a `Slope`, in place of `theta`.
        hamiltonian: H, as a `Slope`.
        reaction: r, as a `Law`.
        lower: An obstacle that u must stay above.
        upper: An obstacle that u must stay below.
        time: `{t: (start, end)}`. If `end` is the lesser, time runs backwards and the term is -u_t.
        boundary: `{condition: value}` by parts. A value may also be `Neumann`, `Robin` or
            `StateConstraint`.
        eigenvalue: "positive" or "negative", to find λ and a u of that sign with λ f |u|^θ u on
            the right side; or "additive", with f - λ there. By default f is then 1, or else 0.
        **further: The keywords of any terms that you have added to the package.

    Raises:
        ProblemError: If an argument has the wrong form, or holds a symbol that was not declared,
            or if `equation` has a term that cannot be solved.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, Linear, Problem, build
        >>> x = symbols("x")
        >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), theta=2, exact=1 - x**2)
        >>> build(problem).solve(accuracy=1e-3).error < 1e-3
        True
    """

    def __init__(
        self,
        domain: Domain,
        F: Operator | TwoPhase | None = None,
        theta: Any = 0,
        exact: Any = None,
        f: Any = None,
        g: Any = None,
        initial: Any = None,
        parameters: Mapping[Symbol, Any] | None = None,
        name: str | None = None,
        *,
        equation: Basic | None = None,
        degeneracy: Slope | None = None,
        hamiltonian: Slope | None = None,
        reaction: Law | None = None,
        lower: Any = None,
        upper: Any = None,
        time: Mapping[Symbol, Any] | None = None,
        boundary: Mapping[Any, Any] | None = None,
        eigenvalue: str | None = None,
        **further: Any,
    ) -> None:
        if not isinstance(domain, Domain):
            raise ProblemError(f"domain must be a Box, Ball or Region, not {domain!r}.", "domain")
        self.domain, self.name = domain, name
        self.coordinates = domain.coordinates
        if not isinstance(name, str | None):
            raise ProblemError(f"name must be text, not {name!r}.", "name")
        self.boundary = read_parts(boundary, exact is not None, len(domain.coordinates))
        further |= {"degeneracy": degeneracy, "hamiltonian": hamiltonian, "reaction": reaction}
        further |= {"lower": lower, "upper": upper, "time": time, "eigenvalue": eigenvalue}
        self.eigenvalue = None if eigenvalue is None else Eigenvalue(eigenvalue)
        self.parameters = _read_parameters(parameters)
        given = {"exact": exact, "f": f, "g": g, "initial": initial}
        written = [domain, F, theta, dict(given), parameters, dict(further), boundary]
        self.reading = None if equation is None else self._read(equation, F, theta, given, further)
        self.assumptions = declared(written, () if equation is None else equation.atoms(Symbol))
        self.layers = self.reading.layers if self.reading else ()
        if self.reading:
            self.F, theta, f = self.reading.F, self.reading.theta, given["f"]
        else:
            self.F = _read_operator(F, len(self.coordinates))
        self.F = own_phase(self.eigenvalue, self.F).mapped(self.coordinates)
        theta = own_phase(self.eigenvalue, theta)
        if self.is_weighted and theta == 0 and not (further["degeneracy"] or further["reaction"]):
            controls = (control.symbol for control in self.F.controls)
            names = {s.name for s in (*self.coordinates, *self.parameters, *controls)}
            self.F, further["reaction"] = with_potential_apart(self.F, names)
        self.terms = _read_terms(theta, further)
        self.theta = next(term.theta for term in self.terms if isinstance(term, Power))
        self.time = next((t.span for t in self.terms if isinstance(t, TimeDerivative)), None)
        if self.eigenvalue:
            require_eigenproblem(self.eigenvalue, self.F, self.theta, self.terms)
            given["g"] = g = 0 if g is None else g
            if f is None and (self.is_weighted or exact is None):
                given["f"] = f = int(self.is_weighted)
        # Only the grid can tell whether such a problem reads g anywhere.
        may_lack_g = boundary or domain.periodic or self._has_lower_order()
        may_lack_g = may_lack_g or any(term.role in ("time", "value") for term in self.terms)
        if exact is None and (f is None or (g is None and not may_lack_g)):
            needed = "g, the boundary values" if self.reading else "both f and g"
            raise ProblemError(f"Give exact, from which f and g are derived, or give {needed}.")
        self.data: dict[str, Expr] = {
            key: expression(value, key, key) for key, value in given.items() if value is not None
        }
        self.is_generalised = False
        self._check_combination()
        for phase in self.phases().values():
            phase._check_symbols()

    @property
    def factor(self) -> Factor:
        """σ, which multiplies F: its law if it has one, or else the power."""
        return [term for term in self.terms if isinstance(term, Factor)][-1]

    @property
    def is_weighted(self) -> bool:
        """Whether f is the weight of a principal eigenvalue, and not a source."""
        return bool(self.eigenvalue and self.eigenvalue.sign)

    def summands(self) -> list[Term]:
        """The terms that are added to σ F."""
        return [term for term in self.terms if not isinstance(term, Factor | Obstacle | Eigenvalue)]

    def laws(self) -> list[LawTerm]:
        """The terms that are a user's function of u or of |Du|."""
        return [term for term in self.terms if isinstance(term, LawTerm)]

    def obstacles(self) -> list[Obstacle]:
        """The terms that bound u."""
        return [term for term in self.terms if isinstance(term, Obstacle)]

    def novelties(self) -> list[str]:
        """What the paper's schemes cannot take, by name. With any, its kernel is a general one."""
        forms = {
            "a two-phase F": isinstance(self.F, Phased),
            "MongeAmpere": isinstance(self.F, Determinant),
            "coefficients that follow u or Du": isinstance(self.F, Quasilinear),
            "a conductivity that jumps": self.layers,
            "an interval that is infinite or moves": any(c.ends for c in self.F.controls),
            "boundary": self.boundary,
            "periodic axes": self.domain.periodic,
            "no g": not self.data.keys() & {"g", "exact"} and not (self.time or self.boundary),
            GENERALISED: self.is_generalised,
        }
        found = [term.novelty for term in self.terms if term.novelty]
        return found + [name for name, holds in forms.items() if holds]

    def phases(self) -> dict[str, Problem]:
        """The problem with each phase's F in turn, by the prefix of that phase's names."""
        if not isinstance(self.F, Phased):
            return {"": self}
        problems = {"positive_": copy.copy(self), "negative_": copy.copy(self)}
        problems["positive_"].F, problems["negative_"].F = self.F.positive, self.F.negative
        return problems

    def as_read(self) -> Problem:
        """The same, as if it had been given by keywords."""
        plain = copy.copy(self)
        plain.reading = None
        return plain

    def generalised(self) -> Problem:
        """The same, with a kernel that takes semidefinite matrices and unequal spacings."""
        general = copy.copy(self)
        general.is_generalised = True
        return general

    @property
    def is_undivided(self) -> bool:
        """Whether the source holds u or Du, so that the scheme cannot divide it by σ."""
        return bool(self.laws() or self.summands()) or isinstance(self.F, Quasilinear)

    @property
    def runs_backwards(self) -> bool:
        """Whether it has a time that ends before it starts, with the default parameters."""
        return bool(self.time and (self.time.end - self.time.start).xreplace(self.parameters) < 0)

    def constants(self) -> list[Symbol]:
        """What is the same at every node, in the order of a module's `parameters`."""
        return [*self.parameters, *([self.time.symbol] if self.time else [])]

    def without(self, role: Role) -> Problem:
        """The same, less the terms that have that role."""
        free = self.generalised() if self.novelties() else copy.copy(self)
        free.terms = [term for term in self.terms if term.role != role]
        return free

    @property
    def has_slope(self) -> bool:
        """Whether |Du| is in the equation."""
        return self.theta != 0 or any(term.role in ("factor", "slope") for term in self.terms)

    def varies(self, *values: Basic) -> bool:
        """Whether any of these expressions depends on a coordinate."""
        return any(not value.free_symbols.isdisjoint(self.coordinates) for value in values)

    def bound_symbols(self) -> dict[str, list[Symbol]]:
        """F's controls, each law's v or p, and any state, by the argument that may use them."""
        controls = (c.symbol for phase in self.phases().values() for c in phase.F.controls)
        variables = {term.name: [term.variable] for term in self.terms if term.variable}
        variables |= {"equation": self.F.state.flat()} if isinstance(self.F, Quasilinear) else {}
        return {"F": list(dict.fromkeys(controls)), **variables}

    def expressions(self) -> Iterator[tuple[str, Basic]]:
        """Every expression, with the argument that it came in."""
        yield from (("domain", end) for side in self.domain.sides for end in side)
        yield "domain", self.domain.condition
        yield from (("F", entry) for entry in self.F.expressions())
        yield from ((term.name, value) for term in self.terms for value in term.expressions())
        yield from (("boundary", value) for part in self.boundary for value in part.expressions())
        yield from self.data.items()
        yield from (("equation", layer) for layer in self.layers)
        yield from (("equation", value) for value in self.given_f().values())

    def _read(
        self, equation: Basic, F: Any, theta: Any, given: dict[str, Any], terms: dict[str, Any]
    ) -> Reading:
        """Also puts its f among the `given` data, and its laws and obstacles among the `terms`."""
        laws = {name: terms[name] for name in ("degeneracy", "hamiltonian", "reaction")}
        for name, value in {"F": F, "theta": None if theta == 0 else theta, **laws}.items():
            if value is not None:
                raise ProblemError(f"equation takes the place of {name}, so give only one.", name)
        time = None if terms["time"] is None else TimeDerivative(terms["time"]).span
        f = expression(0 if given["f"] is None or self.is_weighted else given["f"], "f", "f")
        known = (key for key in ("exact", "initial", "g") if given[key] is not None)
        usual = next((expression(given[key], key, key) for key in known), S.One)
        reading = read(equation, f, self.domain, time, self.parameters, usual)
        if self.is_weighted:
            if reading.f != 0:
                raise ProblemError(
                    f"The equation has the source {reading.f}, so it is not homogeneous, as a "
                    "principal eigenvalue needs. Write it with 0 on the right, and give any weight "
                    "as f.",
                    "equation",
                )
        elif given["f"] is not None or given["exact"] is None:
            given["f"] = reading.f
        terms |= reading.laws
        for name, found, join in (("lower", reading.lower, Max), ("upper", reading.upper, Min)):
            own = [] if terms[name] is None else [expression(terms[name], name, name)]
            terms[name] = join(*found, *own) if found else terms[name]
        return reading

    def given_f(self) -> dict[str, Expr]:
        """How an f that is passed to `solve` must be rearranged, if at all."""
        if (
            not self.reading
            or self.is_weighted
            or (self.reading.offset, self.reading.scale) == (0, 1)
        ):
            return {}
        return {"f_offset": self.reading.offset, "f_scale": self.reading.scale}

    def _has_lower_order(self) -> bool:
        return any(phase.F.lower_order() for phase in self.phases().values())

    def _check_combination(self) -> None:
        if isinstance(self.factor, Degeneracy) and self.theta != 0:
            raise ProblemError(
                "degeneracy takes the place of theta, so give only one. For both, multiply the "
                "law by p**theta.",
                "degeneracy",
            )
        others = [*["theta"] * (self.theta != 0), *(t.name for t in self.laws() + self.summands())]
        if self.time and not self.data.keys() & {"initial", "exact"}:
            raise ProblemError(
                "A problem with time needs initial, which is u at its start.", "time"
            )
        if isinstance(self.F, Determinant) and others:
            raise ProblemError(
                f"MongeAmpere is the equation det D²u = f, and does not combine with {others[0]}: "
                "it has no least diffusion, and the opposite sign to F. It takes obstacles only.",
                others[0],
            )

    def _check_symbols(self) -> None:
        bound = self.bound_symbols() | {"F": [control.symbol for control in self.F.controls]}
        bound["F"] += bound.pop("equation", [])
        for argument, own in {"parameters": [], **bound}.items():
            declared = [*self.coordinates, *self.constants(), *own]
            if twice := [symbol for symbol in declared if declared.count(symbol) > 1]:
                raise ProblemError(
                    f"The name {twice[0].name!r} has two roles among coordinates, time, "
                    "parameters, controls and a law's v or p. Rename one.",
                    argument,
                )
        for argument, value in self.expressions():
            if argument in ("domain", "time") and self.time and value.has(self.time.symbol):
                raise ProblemError(
                    f"{argument} holds the time {self.time.symbol}, but the domain cannot move, "
                    "nor the ends of time. Change variables so that it stands still.",
                    argument,
                )
            known = {
                *self.coordinates * (argument != "time"),
                *self.constants(),
                *bound.get(argument, ()),
            }
            require_declared(value, known, argument, argument)
        for control in self.F.controls:
            allowed = {*self.constants(), *self.coordinates * control.is_interval}
            if any(value.free_symbols - allowed for value in control.ends or control.values):
                raise ProblemError(
                    f"The set of {control.symbol} may hold only numbers and parameters, and the "
                    "ends of an Interval also coordinates. Move the rest into the matrix.",
                    "F",
                )

    def _repr_latex_(self) -> str:
        return f"$$\\begin{{aligned}}{problem_latex(self)}\\end{{aligned}}$$"


def _read_operator(F: Any, dimension: int) -> Resolved:
    if isinstance(F, TwoPhase) and F.holds_operators:
        phases = F.positive.resolve(dimension), F.negative.resolve(dimension)
        if Determinant() in phases:
            raise ProblemError(
                "MongeAmpere cannot be a phase of TwoPhase: it is a whole equation, for convex u.",
                "F",
            )
        return Phased(*phases)
    if not isinstance(F, Operator):
        raise ProblemError(
            "F must be Linear(A), Bellman(...), Isaacs(...), Pucci(...), a TwoPhase of two of "
            "those, or MongeAmpere(). To write the equation out instead, use equation=Eq(...).",
            "F",
        )
    return F.resolve(dimension)


def _read_terms(theta: Any, written: dict[str, Any]) -> list[Term]:
    if strangers := written.keys() - {kind.name for kind in KINDS}:
        raise TypeError(f"Problem() got an unexpected keyword argument {min(strangers)!r}")
    given = (kind for kind in KINDS if written.get(kind.name) is not None)
    return [Power(theta), *(kind(written[kind.name]) for kind in given)]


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
