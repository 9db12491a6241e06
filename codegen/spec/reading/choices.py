"""Maxima, minima and controls, wherever they stand, as obstacles and one outermost sup of infs."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import sympy
from sympy import Basic, Expr, S, Symbol

from codegen.spec.calculus import OverControls
from codegen.spec.family import ControlSet
from codegen.spec.nodes import Extremum, Larger, Smaller
from codegen.spec.reading.jet import JetSymbols, refusal
from codegen.spec.reading.monomials import monomials, total
from codegen.spec.reading.signs import Signs

MOST_MEMBERS = 256  # that are written out. A sum of maxima has the product of their numbers.


class Game(NamedTuple):
    """The sup, over the rows and the sup's controls, of the inf over a row and the inf's."""

    rows: list[list[Expr]]
    controls: list[ControlSet]
    is_inverted: bool = False  # whether it stands for an inf of sups, which may differ

    def members(self) -> Iterator[Expr]:
        """Row by row."""
        return itertools.chain.from_iterable(self.rows)

    def map(self, change: Callable[[Expr], Expr]) -> Game:
        """With every member changed."""
        return self._replace(rows=[list(map(change, row)) for row in self.rows])


class Obstacles(NamedTuple):
    """`rest` is the equation where u is free, with the sign that they call for, if any."""

    rest: Expr
    lower: list[Expr]
    upper: list[Expr]


def fresh(name: str, taken: Collection[str]) -> Symbol:
    """A symbol of that name, or with a number after it."""
    names = itertools.chain([name], (f"{name}_{k}" for k in itertools.count(2)))
    return Symbol(next(other for other in names if other not in taken), real=True)


class Choices:
    """Rearranges exactly. A factor's sign is relied on only if it is certain, or checked later."""

    def __init__(self, jet: JetSymbols, signs: Signs) -> None:
        self._jet, self._signs = jet, signs

    def without_obstacles(self, equation: Expr) -> Obstacles:
        """An obstacle is a multiple of u - ψ, in a Max or Min that is the whole equation."""
        found = Obstacles(equation, [], [])
        while peeled := self._peeled(found):
            found = peeled
        return found

    def game(self, value: Expr, sign: int = 1) -> Game:
        """Of `sign` times the value."""
        if not self._has_choice(value):
            return Game([[sign * value]], [])
        if value.is_Add or value.is_Mul:
            plain, factors = self._by_choice(value)
            games = (
                self.game(choice, sign * side).map(size.__mul__)
                for choice, factor in factors.items()
                for side, size in self._by_sign(factor)
            )
            return functools.reduce(_sum, games, Game([[sign * plain]], []))
        if isinstance(value, sympy.Abs):
            return self.game(Larger(value.args[0], -value.args[0]), sign)
        if isinstance(value, Extremum):
            join = _larger if value.takes_larger == (sign > 0) else _smaller
            return functools.reduce(join, (self.game(part, sign) for part in _options(value)))
        if isinstance(value, OverControls):
            return self._over(value, sign)
        return Game([[sign * value]], [])

    def _has_choice(self, value: Basic) -> bool:
        nodes = value.atoms(Extremum, sympy.Abs)
        return value.has(OverControls) or any(node.has(*self._jet.derivatives) for node in nodes)

    def _by_choice(self, value: Expr) -> tuple[Expr, dict[Expr, Expr]]:
        """The terms with no single choice in them, and all that multiplies each choice."""
        plain, second = S.Zero, self._jet.second
        factors: dict[Expr, Expr] = {}
        for term in sympy.Add.make_args(value):
            parts = sympy.Mul.make_args(term)
            inner = list(filter(self._has_choice, parts))
            # |u_x| u_xx is a coefficient on u_xx, and no choice.
            if len(inner) == 1 and (inner[0].has(*second) or not term.has(*second)):
                others = sympy.Mul(*(part for part in parts if part != inner[0]))
                factors[inner[0]] = factors.get(inner[0], 0) + others
            else:
                plain += term
        return plain, factors

    def _by_sign(self, value: Expr) -> list[tuple[int, Expr]]:
        """As a sum of signs times sizes. A factor with |Du| is σ, whose sign a solve checks."""
        jet, sign, known, doubtful = self._jet, 1, S.One, S.One
        for factor in sympy.Mul.make_args(value):
            is_law = factor.has(*jet.symbols) and not total(monomials(factor, jet)).has(
                *jet.gradient
            )
            if own := (self._signs.seen(factor) or 1) if is_law else self._signs.certain(factor):
                sign, known = sign * own, known * own * factor
            else:
                doubtful *= factor
        if doubtful == 1:
            return [(sign, known)]
        return [(sign * side, known * sympy.Max(side * doubtful, 0)) for side in (1, -1)]

    def _over(self, value: OverControls, sign: int) -> Game:
        role = "sup" if (value.role == "sup") == (sign > 0) else "inf"
        own = [control._replace(role=role) for control in value.controls()]
        game = _apart(Game([], own), self.game(value.args[0], sign))
        is_inverted = role == "inf" and not _are_separate(game, [c.symbol for c in own])
        return Game(game.rows, own + game.controls, game.is_inverted or is_inverted)

    def _peeled(self, found: Obstacles) -> Obstacles | None:
        for term in sympy.Add.make_args(found.rest):
            factor, node = term.as_independent(*self._jet.symbols, as_Add=False)
            if not (isinstance(node, Extremum) and (side := self._signs.certain(factor))):
                continue
            options = [factor * part + (found.rest - term) for part in _options(node)]
            for option in options:
                sign, level = self._as_gap(option)
                if sign > 0 or (sign and not (found.lower or found.upper)):
                    is_upper = node.takes_larger == (side * sign > 0)
                    others = [sign * other for other in options if other is not option]
                    rest = (Larger if is_upper else Smaller).of(others)
                    lower, upper = ([], [level]) if is_upper else ([level], [])
                    return Obstacles(rest, found.lower + lower, found.upper + upper)
        return None

    def _as_gap(self, value: Expr) -> tuple[int, Expr]:
        """If it is k (u - ψ), the sign of k, and ψ."""
        parts = monomials(value, self._jet)
        if parts.keys() - {S.One} != {self._jet.u}:
            return 0, value
        return self._signs.certain(parts[self._jet.u]), -parts.get(S.One, 0) / parts[self._jet.u]


def _options(node: Extremum) -> list[Expr]:
    nested = (_options(part) if type(part) is type(node) else [part] for part in node.args)
    return list(itertools.chain.from_iterable(nested))


def _are_separate(game: Game, symbols: list[Symbol]) -> bool:
    """Whether an inf over these may pass inside the sup, since no term is for both to choose."""
    rivals = [control.symbol for control in game.controls if control.role == "sup"]

    def terms(value: Expr) -> set[Expr]:
        if value.is_Add:
            return set().union(*map(terms, value.args))
        factor, inner = value.as_independent(*symbols, as_Add=False)
        if inner.is_Add:
            return {factor * term for term in terms(inner)}
        return {value} if value.has(*symbols) else set()

    if len(game.rows) == 1 and not rivals:
        return True
    own = [terms(member) for member in game.members()]
    return all(others == own[0] for others in own) and not any(t.has(*rivals) for t in own[0])


def _apart(first: Game, second: Game) -> Game:
    """The second, with other names for the controls that the first has too."""
    used = {control.symbol for control in first.controls}
    if used.isdisjoint(control.symbol for control in second.controls):
        return second
    held = (s for game in (first, second) for m in game.members() for s in m.free_symbols)
    taken = {s.name for s in (*used, *held, *(control.symbol for control in second.controls))}
    names = {c.symbol: fresh(c.symbol.name, taken) for c in second.controls if c.symbol in used}
    controls = [c._replace(symbol=names.get(c.symbol, c.symbol)) for c in second.controls]
    return second.map(lambda member: member.xreplace(names))._replace(controls=controls)


def _joined(
    first: Game,
    second: Game,
    join: Callable[[list[list[Expr]], list[list[Expr]]], Iterator[list[Expr]]],
) -> Game:
    second, rows, count = _apart(first, second), [], 0
    for row in join(first.rows, second.rows):
        rows.append(row)
        if (count := count + len(row)) > MOST_MEMBERS:
            raise refusal(
                f"The equation is too large to read: its Max, Min and Abs make over {MOST_MEMBERS} "
                "linear operators. Write the choices as controls, with Sup and Inf."
            )
    return Game(rows, first.controls + second.controls, first.is_inverted or second.is_inverted)


def _sum(first: Game, second: Game) -> Game:
    def rows(left: list[list[Expr]], right: list[list[Expr]]) -> Iterator[list[Expr]]:
        return ([a + b for a in one for b in other] for one in left for other in right)

    return _joined(first, second, rows)


def _larger(first: Game, second: Game) -> Game:
    return _joined(first, second, itertools.chain)


def _smaller(first: Game, second: Game) -> Game:
    return _joined(first, second, lambda left, right: (a + b for a in left for b in right))
