"""The members of a sup of infs, sorted into σ F + H + r - f."""

import collections
import itertools
from typing import NamedTuple

import sympy
from sympy import Expr, S

from codegen.spec.family import Determinant, Family, Member, Resolved, determinant
from codegen.spec.operators import Pucci
from codegen.spec.reading.choices import Game
from codegen.spec.reading.jet import JetSymbols, refusal
from codegen.spec.reading.monomials import (
    Monomials,
    are_equal,
    monomials,
    ratio,
    take_shared,
    total,
)
from codegen.spec.reading.orientation import require_elliptic
from codegen.spec.reading.rows import as_one_member
from codegen.spec.reading.signs import Signs


class Unsorted(Exception):
    """The equation is not of this form, though it may be quasilinear."""


class Structure(NamedTuple):
    """σ F + H + r = f, in the jet's `u` and `slope`."""

    F: Resolved
    sigma: Expr
    hamiltonian: Expr
    reaction: Expr
    f: Expr


class Sorter:
    """Every monomial of every member must find a place."""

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
        """Raises `Unsorted` if the equation has another form."""
        jet, members = self._jet, self._members
        for member in members:
            if member.keys() - {S.One, *jet.derivatives}:
                return self._monge_ampere()
        sigma = total(self._sigma)
        is_power = sigma.as_powers_dict().keys() == {jet.slope}
        if self._first and (sigma.has(*self._controls) or (sigma.has(jet.u) and not is_power)):
            raise Unsorted
        if not is_power and not self._keeps_its_sign(sigma):
            raise Unsorted  # and must be tested at the solution
        shared = take_shared([member[S.One] for member in members], self._controls)
        if not any(member.keys() & jet.pucci.keys() for member in members):
            for factor in (jet.u, S.One) if sigma != 1 else [jet.u] * self._is_discount(shared):
                self._give_back(shared, factor)
        F, f = self._operator(), -shared.pop(S.One, S.Zero)
        if any(key.has(jet.u) and key.has(jet.slope) for key in shared):
            raise Unsorted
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

    def _keeps_its_sign(self, value: Expr) -> bool:
        states = self._signs.states if value.has(self._jet.slope) else ()
        return not any((self._signs.values_in(state, value) < 0).any() for state in states)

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
        if any(plain[key] != 0 for key in plain.keys() - placed):
            raise Unsorted

        def of(factor: Expr) -> Expr:
            parts = (
                terms.get(factor, {})
                if factor in jet.derivatives
                else self._with_factor(plain, factor)
            )
            if (k := self._multiple(parts)) is None:
                raise Unsorted
            return k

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
        return as_one_member(rows, self._game.controls) if self._controls else Family(rows)

    def _pucci(self, used: list[Expr], rest: Member) -> Resolved:
        """A multiple of one of Pucci's operators, and of Δ, is another."""
        dimension, added = len(rest.matrix), rest.matrix[0][0]
        others = [*(sympy.Matrix(rest.matrix) - added * sympy.eye(dimension)), *rest.drift]
        k = self._multiple(self._members[0].get(used[0], {}))
        if k is None or len(used) * len(self._members) > 1 or self._controls or any(others):
            raise Unsorted
        self._require_elliptic(((k,),))
        _, lam, Lam, is_sup, _ = self._jet.pucci[used[0]].args
        return Pucci(k * lam + added, k * Lam + added, "sup" if is_sup else "inf").resolve(
            dimension
        )

    def _monge_ampere(self) -> Structure:
        (terms, *others), jet = self._members, self._jet
        wanted = monomials(determinant(list(jet.hessian.values())), jet)
        if others or self._controls or terms.keys() != {S.One, *wanted}:
            raise Unsorted
        first, *multiples = (total(terms[key]) / c for key, c in wanted.items())
        f = -total(terms[S.One]) / first
        if not all(are_equal(other, first) for other in multiples):
            raise Unsorted
        if f.has(*jet.symbols):
            raise refusal(
                f"The equation is det D²u = {jet.shown(f)}, but the right side of a Monge-Ampère "
                "equation may hold only the coordinates."
            )
        self._require_elliptic(((-first,),))
        return Structure(Determinant(), S.One, S.Zero, S.Zero, f)

    def _require_elliptic(self, matrix: tuple[tuple[Expr, ...], ...]) -> None:
        require_elliptic(matrix, self._game.controls, self._jet, self._signs)
