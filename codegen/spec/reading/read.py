"""An equation as the keywords of `Problem` would have given it."""

import contextlib
import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy
from sympy import Basic, Dummy, Expr, S, Symbol

from codegen.spec.display import latex
from codegen.spec.domains import Domain
from codegen.spec.expressions import expression, require_declared
from codegen.spec.family import Extremal, Family, Phased, Quasilinear, Resolved
from codegen.spec.laws import Law, Slope, TwoPhase
from codegen.spec.nodes import to_sympy
from codegen.spec.reading.choices import Choices, Game, fresh
from codegen.spec.reading.jet import JetSymbols, refusal
from codegen.spec.reading.layers import Layers, caveats, find_layers, with_fluxes_restored
from codegen.spec.reading.monomials import are_equal, monomials, with_slope
from codegen.spec.reading.orientation import elliptic_sign, factor_on_rate
from codegen.spec.reading.quasilinear import quasilinear
from codegen.spec.reading.signs import Signs
from codegen.spec.reading.structure import Sorter, Structure, Unsorted
from codegen.spec.terms.time_derivative import Span

MOST_NODES = 20_000  # of the expression's tree: a few seconds of reading


class Reading(NamedTuple):
    """The user's own f, which is on the equation's right side, enters `f` as offset + scale f.

    The scale is 0 if it enters in another way, so that no array can take its place.
    """

    written: str  # in LaTeX, since SymPy 1.13 cannot pickle the unknown function
    F: Resolved
    theta: Any
    laws: dict[str, Law | Slope]
    lower: list[Expr]
    upper: list[Expr]
    layers: Layers
    caveats: list[str]  # for every answer
    f: Expr
    offset: Expr
    scale: Expr


def read(
    equation: Any,
    f: Expr,
    domain: Domain,
    time: Span | None,
    defaults: Mapping[Symbol, float],
    usual: Expr,
) -> Reading:
    """Raises, with the term and the reason, if it is no equation that can be solved.

    Where a sign depends on u, it is taken at these `usual` values.
    """
    try:
        return _Reader(equation, f, domain, time, defaults, usual).reading()
    except RecursionError:
        raise refusal("The equation is nested too deeply to read. Simplify it.") from None


class _Reader:
    def __init__(
        self,
        equation: Any,
        f: Expr,
        domain: Domain,
        time: Span | None,
        defaults: Mapping[Symbol, float],
        usual: Expr,
    ) -> None:
        self._written, self._f, self._time = equation, f, time
        self._left = _left_side(equation)
        known = {*domain.coordinates, *defaults, *(time[:1] if time else ())}
        self._jet = JetSymbols(self._left, domain.coordinates, time and time.symbol)
        self._left = with_fluxes_restored(self._left, self._jet)
        require_declared(self._left, known, "equation", "equation")
        require_declared(f, known, "f", "equation")
        self._names = {symbol.name for symbol in known | self._left.atoms(Symbol)}
        self._source = Dummy("f", real=True)  # so as to see where the user's f ends up
        values = {symbol: sympy.Float(value) for symbol, value in defaults.items()}
        values[self._source] = f.xreplace(values)
        self._signs = Signs(domain, time, values, equation.atoms(Symbol), self._jet.states(usual))
        self._choices = Choices(self._jet, self._signs)

    def reading(self) -> Reading:
        """Symbols for the derivatives; then obstacles, phases, the sign, choices and terms."""
        jet, source, layers = self._jet, self._source, find_layers(self._left, self._jet)
        left = self._by_pieces(with_slope(jet.put_into(self._left), jet)) - source
        if not left.has(*jet.symbols - {jet.u}):
            raise refusal("The equation has no derivative of the unknown.")
        rest, lower, upper = self._choices.without_obstacles(left)
        phases = [self._structure(part, bool(lower or upper)) for part in self._phases(rest)]
        F, theta, laws, f = self._merged(phases[0], phases[-1])
        others = [*F.expressions(), *laws.values(), *lower, *upper]
        is_plain = not any(value.has(source) for value in others)
        is_plain = is_plain and not (self._time and f.has(self._time.symbol))
        laws = {name: self._given(law) for name, law in laws.items()}
        return Reading(
            latex(to_sympy(self._written)) + " = 0" * isinstance(self._written, Expr),
            _changed(F, self._given),
            theta,
            {name: self._law(law, name == "reaction") for name, law in laws.items() if law != 0},
            list(map(self._given, lower)),
            list(map(self._given, upper)),
            layers,
            caveats(left, layers, jet),
            self._given(f),
            *((f.xreplace({source: S.Zero}), f.diff(source)) if is_plain else (S.Zero, S.Zero)),
        )

    def _given(self, value: Expr) -> Expr:
        return value.xreplace({self._source: self._f})

    def _law(self, value: Expr, is_of_u: bool) -> Any:
        kind, name, own = (Law, "v", self._jet.u) if is_of_u else (Slope, "p", self._jet.slope)
        variable = fresh(name, self._names)
        return kind(variable, to_sympy(value).xreplace({own: variable}))

    def _by_pieces(self, value: Basic) -> Basic:
        """A Piecewise of derivatives as a sum, with a factor of 0 or 1 on each piece."""

        def is_of_derivatives(part: Basic) -> bool:
            pieces = part.args if isinstance(part, sympy.Piecewise) else ()
            return any(piece.has(*self._jet.derivatives) for piece, _ in pieces)

        def as_sum(part: sympy.Piecewise) -> Expr:
            def share(k: int) -> Expr:
                return sympy.Piecewise(*((int(j == k), c) for j, (_, c) in enumerate(part.args)))

            return sympy.Add(*(share(k) * piece for k, (piece, _) in enumerate(part.args)))

        return value.replace(is_of_derivatives, as_sum)

    def _phases(self, value: Expr) -> list[Expr]:
        """The equation where u > 0 and where u < 0, if that sign enters a term with Du."""
        u, derivatives = self._jet.u, self._jet.symbols - {self._jet.u}
        plain, rest = value.as_independent(*derivatives, as_Add=True)
        found = rest.atoms(sympy.Heaviside, sympy.sign, sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge)
        levels = {s: s.lhs - s.rhs if s.is_Relational else s.args[0] for s in found}
        switches = [s for s, level in levels.items() if level.as_coeff_Mul()[1] == u]
        sides = (S.One, S.NegativeOne) if switches else (S.One,)
        return [
            plain + rest.xreplace({s: s.xreplace({u: side}) for s in switches}) for side in sides
        ]

    def _structure(self, value: Expr, has_its_sign: bool) -> Structure:
        """The first of three forms that fits, since each is dearer to solve than the one before."""
        jet = self._jet
        game, capacity = self._oriented(value, has_its_sign)
        if capacity == 1:
            with contextlib.suppress(Unsorted):
                return Sorter(game, jet, self._signs).structure()
        if value.has(*jet.pucci):
            by_controls = {symbol: jet.pucci_by_controls(p) for symbol, p in jet.pucci.items()}
            return self._structure(value.xreplace(by_controls), has_its_sign)
        return quasilinear(game, capacity, jet, self._signs)

    def _oriented(self, value: Expr, has_its_sign: bool) -> tuple[Game, Expr]:
        """With the elliptic sign, and over the factor on u_t; or beside it, if that holds u."""
        jet, signs, choices = self._jet, self._signs, self._choices
        game, capacity = choices.game(value), S.One
        if self._time:
            factor = signs.seen(self._time.end - self._time.start) * factor_on_rate(game, jet)
            if not (sign := signs.seen(factor)) or (has_its_sign and sign < 0):
                raise refusal(
                    f"The factor on {jet.rate.name} must keep one sign. Beside an obstacle, that "
                    "must be the sign of u in the obstacle's term, or the opposite if time runs "
                    "backwards."
                )
            if factor.has(jet.u) and not factor.has(jet.slope, *jet.gradient):
                factor, capacity = S(sign), to_sympy(sign * factor)
            game = choices.game(1 / factor * value.xreplace({jet.rate: S.Zero}))
        else:
            sign = 1 if has_its_sign else elliptic_sign(game, jet, signs)
            game = game if sign > 0 else choices.game(value, sign)
            game = game.map(self._divisor(list(game.members())).__mul__)
        if game.is_inverted:
            raise refusal(
                "With the sign that makes it elliptic, the equation is an Inf of a Sup, and a term "
                "depends on both. Only a Sup of an Inf can be solved. Put -u for the unknown."
            )
        return game, capacity

    def _divisor(self, members: list[Expr]) -> Expr:
        """|Du|^θ, if the equation is F = f / |Du|^θ, and otherwise 1."""
        jet = self._jet
        keys = [key for member in members for key in monomials(member, jet)]
        if any(key.has(jet.slope) and key.has(*jet.second) for key in keys):
            return S.One
        powers = (key.as_base_exp() for key in sorted(keys, key=sympy.default_sort_key))
        falling = (e for base, e in powers if base == jet.slope and self._signs.seen(e) < 0)
        return jet.slope ** -next(falling, S.Zero)

    def _merged(
        self, above: Structure, below: Structure
    ) -> tuple[Resolved, Any, dict[str, Expr], Expr]:
        """F, θ, the laws and f, from those of the two phases."""
        jet, thetas = self._jet, [self._exponent(phase.sigma) for phase in (above, below)]
        laws, f = {"hamiltonian": above.hamiltonian, "reaction": above.reaction}, above.f
        if not are_equal(above.reaction - above.f, below.reaction - below.f):
            pieces = (above.reaction - above.f, jet.u > 0), (below.reaction - below.f, True)
            laws["reaction"], f = sympy.Piecewise(*pieces), S.Zero
        is_power = None not in thetas
        is_switched = above.sigma != below.sigma and (
            not is_power or sympy.Tuple(*thetas).has(jet.u)
        )
        are_linear = all(isinstance(phase.F, Family | Extremal) for phase in (above, below))
        if (
            is_switched
            or not (above.F == below.F or are_linear)
            or above.hamiltonian != below.hamiltonian
        ):
            raise refusal(
                "Where u changes sign, the equation may change its linear operators, its terms in "
                "u and the θ in |Du|^θ. This one changes more than that. Smooth the switch, with "
                "tanh for example."
            )
        theta: Any = thetas[0] if is_power else 0
        if not is_power:
            laws["degeneracy"] = above.sigma
        elif above.sigma != below.sigma:
            theta = TwoPhase(*thetas)
        elif theta.has(jet.u):
            theta = self._law(theta, is_of_u=True)
        return above.F if above.F == below.F else Phased(above.F, below.F), theta, laws, f

    def _exponent(self, sigma: Expr) -> Any:
        """θ, if σ is |Du|^θ, or else None."""
        slope, powers = self._jet.slope, sigma.as_powers_dict()
        if sigma == 1:
            return S.Zero
        theta = sympy.sympify(powers[slope]) if powers.keys() == {slope} else None
        return None if theta is None or theta.has(slope) else theta


def _left_side(equation: Any) -> Expr:
    """What equals 0, in real symbols."""
    if not isinstance(equation, Expr | sympy.Eq) or equation.is_Matrix:
        raise refusal(
            f"equation must be Eq(left, right), or an expression that equals 0, not {equation!r}. "
            "Python's == will not do, and there can be only one equation."
        )
    if any(itertools.islice(map(id, sympy.preorder_traversal(equation)), MOST_NODES, None)):
        raise refusal(
            f"The equation is too large to read: it has over {MOST_NODES} symbols and operations. "
            "Simplify it, or give F and the terms by their keywords."
        )
    left = equation.lhs - equation.rhs if isinstance(equation, sympy.Eq) else equation
    left = left.xreplace(
        {s: Symbol(s.name, real=True) for s in left.atoms(Symbol) if not s.is_Dummy}
    )
    return expression(left, "equation", "equation")


def _changed(F: Resolved, change: Any) -> Resolved:
    """With every coefficient of its members changed."""
    if isinstance(F, Phased):
        return Phased(_changed(F.positive, change), _changed(F.negative, change))
    if isinstance(F, Quasilinear):
        return dataclasses.replace(F, written=F.written.map(change))
    if not isinstance(F, Family):
        return F
    return dataclasses.replace(F, rows=tuple(tuple(m.map(change) for m in row) for row in F.rows))
