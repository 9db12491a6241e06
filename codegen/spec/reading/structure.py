"""The members of a sup of infs, sorted into σ F + H + r - f."""

import collections
import itertools
from typing import NamedTuple, NoReturn

import numpy as np
import sympy
from sympy import Expr, S

from codegen.spec.family import ControlSet, Determinant, Family, Member, Resolved, determinant
from codegen.spec.operators import Pucci
from codegen.spec.reading.choices import Game, fresh
from codegen.spec.reading.jet import JetSymbols, refusal
from codegen.spec.reading.monomials import Monomials, are_equal, monomials, ratio, total
from codegen.spec.reading.signs import Signs

_ROUNDING = 1e-9  # of the greatest eigenvalue: a negative one this small is left to the checks


class Structure(NamedTuple):
    """σ F + H + r = f, in the jet's `u` and `slope`."""

    F: Resolved
    sigma: Expr
    hamiltonian: Expr
    reaction: Expr
    f: Expr


class Sorter:
    """Every monomial of every member finds a place, or the equation is refused."""

    def __init__(self, game: Game, jet: JetSymbols, signs: Signs) -> None:
        self._game, self._jet, self._signs = game, jet, signs
        self._controls = [control.symbol for control in game.controls]
        self._members = [self._by_derivative(member) for member in game.members()]
        seconds = (
            (d, m[d]) for m in self._members for d in sorted(m, key=str) if d.has(*jet.second)
        )
        self._first = next(seconds, None)  # whose dependence on |Du| defines σ
        parts = self._first[1] if self._first else {S.One: S.One}
        pivot = parts[self._steadiest(parts)]
        self._sigma = {key: ratio(coefficient, pivot) for key, coefficient in parts.items()}
        if signs.seen(total(self._sigma), game.controls) < 0:
            self._sigma = {key: -coefficient for key, coefficient in self._sigma.items()}

    def structure(self) -> Structure:
        """Raises if the equation has another form."""
        jet, members = self._jet, self._members
        for member in members:
            for derivative in member.keys() - {S.One, *jet.derivatives}:
                return self._monge_ampere() or self._refuse(derivative, member[derivative])
        sigma = total(self._sigma)
        is_power = sigma.as_powers_dict().keys() == {jet.slope}
        if self._first and (sigma.has(*self._controls) or (sigma.has(jet.u) and not is_power)):
            self._refuse(*self._first)
        shared = self._take_shared()
        if not any(member.keys() & jet.pucci.keys() for member in members):
            for factor in (jet.u, S.One) if sigma != 1 else [jet.u] * self._is_discount(shared):
                self._give_back(shared, factor)
        F, f = self._operator(), -shared.pop(S.One, S.Zero)
        for key in (key for key in shared if key.has(jet.u) and key.has(jet.slope)):
            self._refuse(S.One, {key: shared[key]})
        hamiltonian = total({key: c for key, c in shared.items() if key.has(jet.slope)})
        reaction = total({key: c for key, c in shared.items() if key.has(jet.u)})
        return Structure(F, sigma, hamiltonian, reaction, f)

    def _by_derivative(self, member: Expr) -> dict[Expr, Monomials]:
        """What multiplies each derivative, and what multiplies 1."""
        found: dict[Expr, Monomials] = collections.defaultdict(dict, {S.One: {}})
        for key, coefficient in monomials(member, self._jet).items():
            rest, derivative = key.as_independent(*self._jet.derivatives, as_Add=False)
            found[derivative][rest] = coefficient
        return dict(found)

    def _steadiest(self, parts: Monomials) -> Expr:
        """The monomial whose coefficient is safest to divide by."""

        def steadiness(key: Expr) -> tuple[bool, bool]:
            values = self._signs.values(parts[key], self._game.controls)
            return parts[key].is_number, bool((values > 0).all() or (values < 0).all())

        return max(sorted(parts, key=sympy.default_sort_key), key=steadiness)

    def _multiple(self, parts: Monomials, of: Monomials | None = None) -> Expr | None:
        """The coefficient k for which these are k σ, or k times some `of` its terms, if any is."""
        of = of or self._sigma
        first = self._steadiest(of)
        k = parts.get(first, S.Zero) / of[first]
        pairs = ((parts.get(key, S.Zero), of.get(key, S.Zero)) for key in parts.keys() | of.keys())
        fits = (are_equal(own * of[first], parts.get(first, 0) * other) for own, other in pairs)
        return k if all(fits) else None

    def _with_factor(self, parts: Monomials, factor: Expr) -> Monomials:
        """Those that could belong to σ times that factor, without it."""
        return {key: parts[key * factor] for key in self._sigma if key * factor in parts}

    def _take_shared(self) -> Monomials:
        """Remove the terms with no derivative that all members have, whatever the controls."""
        tables, shared = [member[S.One] for member in self._members], {}
        for key in [key for key in tables[0] if not key.has(*self._controls)]:
            terms = (set(sympy.Add.make_args(table.get(key, S.Zero))) for table in tables)
            common = sympy.Add(*(t for t in set.intersection(*terms) if not t.has(*self._controls)))
            if common != 0:
                shared[key] = common
                for table in tables:
                    table[key] -= common
        return shared

    def _give_back(self, shared: Monomials, factor: Expr) -> None:
        """Make σ times the factor a discount or a cost, if that accounts for σ's terms in |Du|."""
        # σ's constant term is mixed with f or with the reaction, and so tells nothing.
        telling = {key: c for key, c in self._sigma.items() if key != 1} or self._sigma
        parts = {key: c for key, c in self._with_factor(shared, factor).items() if key in telling}
        if not (k := self._multiple(parts, telling)):
            return
        for key, coefficient in self._sigma.items():
            had = shared.pop(key * factor, S.Zero)
            if key not in telling and not are_equal(had, k * coefficient):
                shared[key * factor] = had - k * coefficient
            for own in (member[S.One] for member in self._members):
                own[key * factor] = own.get(key * factor, 0) + k * coefficient

    def _is_discount(self, shared: Monomials) -> bool:
        """With no σ, whether the shared multiple of u is one, and not part of a reaction."""
        u = self._jet.u
        if any(member[S.One].get(u, 0) != 0 for member in self._members):
            return True
        is_linear = [key for key in shared if key.has(u)] == [u]
        return is_linear and not (self._signs.values(shared[u]) < 0).any()

    def _member(self, terms: dict[Expr, Monomials], name: str) -> Member:
        jet, axes, plain = self._jet, range(len(self._jet.gradient)), terms[S.One]
        placed = {key * factor for key in self._sigma for factor in (S.One, jet.u)}
        for key in (key for key in plain.keys() - placed if plain[key] != 0):
            self._refuse(S.One, {key: plain[key]})

        def of(factor: Expr) -> Expr:
            parts = (
                terms.get(factor, {})
                if factor in jet.derivatives
                else self._with_factor(plain, factor)
            )
            k = self._multiple(parts)
            return self._refuse(factor, parts) if k is None else k

        def entry(i: int, j: int) -> Expr:
            return -of(jet.hessian[min(i, j), max(i, j)]) / (1 if i == j else 2)

        matrix = tuple(tuple(entry(i, j) for j in axes) for i in axes)
        return Member(name, matrix, tuple(-of(d) for d in jet.gradient), of(jet.u), -of(S.One))

    def _operator(self) -> Resolved:
        remaining, is_single = iter(self._members), len(self._members) == 1
        rows = tuple(
            tuple(
                self._member(
                    next(remaining), "the matrix" if is_single else f"matrix {j + 1} in row {i + 1}"
                )
                for j in range(len(row))
            )
            for i, row in enumerate(self._game.rows)
        )
        if used := [s for s in self._jet.pucci if any(s in member for member in self._members)]:
            return self._pucci(used, rows[0][0])
        for member in itertools.chain.from_iterable(rows):
            self._require_elliptic(member.matrix)
        return _family(rows, self._game.controls)

    def _pucci(self, used: list[Expr], rest: Member) -> Resolved:
        """A multiple of one of Pucci's operators, and of Δ, is another."""
        dimension, added = len(rest.matrix), rest.matrix[0][0]
        others = [*(sympy.Matrix(rest.matrix) - added * sympy.eye(dimension)), *rest.drift]
        k = self._multiple(self._members[0].get(used[0], {}))
        if k is None or len(used) * len(self._members) > 1 or self._controls or any(others):
            raise refusal(
                "Pucci's operator goes with a Laplacian and with functions of u or |Du|, but not "
                "with a drift, another matrix or a control. Write it as a Sup over matrices."
            )
        self._require_elliptic(((k,),))
        _, lam, Lam, is_sup, _ = self._jet.pucci[used[0]].args
        return Pucci(k * lam + added, k * Lam + added, "sup" if is_sup else "inf").resolve(
            dimension
        )

    def _monge_ampere(self) -> Structure | None:
        (terms, *others), jet = self._members, self._jet
        wanted = monomials(determinant(list(jet.hessian.values())), jet)
        if others or self._controls or terms.keys() != {S.One, *wanted}:
            return None
        first, *multiples = (total(terms[key]) / c for key, c in wanted.items())
        f = -total(terms[S.One]) / first
        if not all(are_equal(other, first) for other in multiples):
            return None
        if f.has(*jet.symbols):
            raise refusal(
                f"The equation is det D²u = {jet.shown(f)}, but the right side of a Monge-Ampère "
                "equation may hold only the coordinates."
            )
        self._require_elliptic(((-first,),))
        return Structure(Determinant(), S.One, S.Zero, S.Zero, f)

    def _require_elliptic(self, matrix: tuple[tuple[Expr, ...], ...]) -> None:
        """At a few points, so as to say it in the equation's own terms. The checks prove it."""
        values = [[self._signs.values(a, self._game.controls) for a in row] for row in matrix]
        eigenvalues = np.linalg.eigvalsh(np.nan_to_num(np.array(values).T))
        if not (-_ROUNDING * np.abs(eigenvalues).max(axis=1) > eigenvalues.T).any():
            return
        if self._jet.time and (eigenvalues <= 0).all():
            raise refusal(
                "The equation runs diffusion backwards, which is ill-posed: fine detail would grow "
                f"without bound. Check the sign of {self._jet.rate.name}. If u is known at a final "
                "time T, write time={t: (T, 0)}."
            )
        shown = self._jet.shown(sympy.Tuple(*matrix) if len(matrix) > 1 else matrix[0][0])
        raise refusal(
            f"The equation is not elliptic. Written with -tr(A D²u), it has A = {shown}, which is "
            "negative in some direction. The second derivatives must act with one sign, in all "
            "directions and for all choices, and that must be opposite to the sign of u in an "
            "obstacle's term."
        )

    def _refuse(self, derivative: Expr, parts: Monomials) -> NoReturn:
        jet, term = self._jet, derivative * total(parts)
        first, seconds = (
            any(s in jet.gradient for s in term.free_symbols),
            term.free_symbols & jet.second,
        )
        if derivative in jet.gradient and term.has(jet.u) and self._first is None:
            reason = (
                "It is a conservation law with no diffusion, whose shocks need a conservative "
                "scheme. Integrate it once in space, to get a Hamilton-Jacobi equation."
            )
        elif seconds and any(term.diff(second).has(*seconds) for second in seconds):
            reason = (
                "Second derivatives may enter linearly, under Max, Min, Abs, Sup or Inf, or as "
                "det D²u."
            )
        elif seconds:
            reason = (
                "The second derivatives may share one factor that depends on |Du|, but their "
                "coefficients may not depend on the solution in any other way."
            )
        elif first:
            reason = (
                "First derivatives may enter through a function of |Du|, or linearly as a drift. A "
                "drift must have the same factor in |Du| as the second derivatives."
            )
        else:
            reason = (
                "A function of u and a function of |Du| must be separate terms, and the same for "
                "every choice of a Max, Min, Sup or Inf."
            )
        raise refusal(
            f"The equation has the term {jet.shown(term)}, which cannot be solved. {reason}"
        )


def _family(rows: tuple[tuple[Member, ...], ...], controls: list[ControlSet]) -> Family:
    """A family has rows or controls, so if there are both, the rows become controls too."""
    width = max(map(len, rows))
    if controls and len(rows) * width > 1:
        members = list(itertools.chain.from_iterable(rows))
        held = (s for m in members for c in m.coefficients() for s in c.free_symbols)
        taken = {s.name for s in (*held, *(control.symbol for control in controls))}
        alpha, beta = fresh("alpha", taken), fresh("beta", taken)

        def chosen(index: Expr, values: list[Expr]) -> Expr:
            pieces = [(value, index < k + S.Half) for k, value in enumerate(values[:-1])]
            return sympy.Piecewise(*pieces, (values[-1], True))

        def merged(place: int) -> Expr:
            table = [[_flat(member)[place] for member in row] for row in rows]
            return chosen(alpha, [chosen(beta, row) for row in table])

        d, entries = len(rows[0][0].drift), map(merged, itertools.count())
        matrix = tuple(tuple(itertools.islice(entries, d)) for _ in range(d))
        drift = tuple(itertools.islice(entries, d))
        indices = [(alpha, "sup", len(rows)), (beta, "inf", width)]
        rows = ((Member("the matrix", matrix, drift, next(entries), next(entries)),),)
        controls = controls + [
            ControlSet(index, role, tuple(map(S, range(count))), False)
            for index, role, count in indices
            if count > 1
        ]
    return Family(rows, tuple(sorted(controls, key=lambda control: control.role != "sup")))


def _flat(member: Member) -> list[Expr]:
    return [*itertools.chain.from_iterable(member.matrix), *member.lower_order().values()]
