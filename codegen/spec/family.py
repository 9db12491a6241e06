"""The forms that operators take once the dimension is known."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sympy import Add, Expr, S, Symbol, exp, sinh

from codegen.runtime.problem.description import FAR, has_drift
from codegen.spec.nodes import Larger, Smaller

Matrix = tuple[tuple[Expr, ...], ...]


class ControlSet(NamedTuple):
    """A control, and its values or the two ends of its interval.

    An interval whose `ends` are infinite or hold a coordinate is mapped onto a fixed one. The
    symbol then runs over that, and the control is its `meaning`.
    """

    symbol: Symbol
    role: str  # "sup" or "inf"
    values: tuple[Expr, ...]
    is_interval: bool
    meaning: Expr | None = None
    ends: tuple[Expr, ...] = ()

    @property
    def is_unbounded(self) -> bool:
        """Whether an end is infinite."""
        return any(end.is_infinite for end in self.ends or self.values)

    def mapped(self, coordinates: Collection[Symbol]) -> ControlSet:
        """Onto a fixed interval, if need be. An infinite one is run through by powers of e."""
        if not self.is_interval or self.meaning is not None:
            return self
        s, (lo, hi) = self.symbol, self.values
        if self.is_unbounded:
            meaning = hi - exp(-s) if lo.is_infinite else lo + exp(s)
            meaning = sinh(s) if lo.is_infinite and hi.is_infinite else meaning
            return self._replace(values=(S(-FAR), S(FAR)), meaning=meaning, ends=self.values)
        if lo.has(*coordinates) or hi.has(*coordinates):
            return self._replace(values=(S.Zero, S.One), meaning=lo + s * (hi - lo), ends=(lo, hi))
        return self

    def expressions(self) -> list[Expr]:
        """Everything that it is made of."""
        return [*self.values, *filter(None, [self.meaning])]


class Member(NamedTuple):
    """The linear operator -tr(A D²u) - b·Du + c u - l."""

    name: str
    matrix: Matrix
    drift: tuple[Expr, ...]
    discount: Expr
    cost: Expr

    def upper(self) -> list[Expr]:
        """A's entries on and above the diagonal, row by row."""
        return [entry for i, row in enumerate(self.matrix) for entry in row[i:]]

    def lower_order(self) -> dict[str, Expr]:
        """The other coefficients, by the names that tables give them."""
        drifts = {f"drift_{axis}": b for axis, b in enumerate(self.drift)}
        return {**drifts, "discount": self.discount, "cost": self.cost}

    def coefficients(self) -> list[Expr]:
        """Everything that it is made of."""
        return [*self.upper(), *self.lower_order().values()]

    def map(self, change: Callable[[Expr], Expr]) -> Member:
        """The member with every coefficient changed."""
        matrix = tuple(tuple(map(change, row)) for row in self.matrix)
        drift = tuple(map(change, self.drift))
        return Member(self.name, matrix, drift, change(self.discount), change(self.cost))

    def applied(self, u: Expr, gradient: list[Expr], hessian: list[Expr]) -> Expr:
        """Its value, with D²u given on and above its diagonal."""
        pairs = itertools.combinations_with_replacement(range(len(gradient)), 2)
        diffusion = sum(
            (1 if i == j else 2) * self.matrix[i][j] * second
            for (i, j), second in zip(pairs, hessian, strict=True)
        )
        transport = sum(b * slope for b, slope in zip(self.drift, gradient, strict=True))
        return -diffusion - transport + self.discount * u - self.cost

    def at(self, values: dict[Symbol, Expr]) -> Member:
        """The member for some values of the controls."""
        name = "the matrix for " + ", ".join(f"{key} = {value}" for key, value in values.items())
        return self.map(lambda entry: entry.xreplace(values))._replace(name=name)


Rows = tuple[tuple[Member, ...], ...]


def sup_inf(rows: Rows, u: Expr, gradient: list[Expr], hessian: list[Expr]) -> Expr:
    """The greatest over the rows of the least member's value within a row."""
    return Larger.of(
        Smaller.of(member.applied(u, gradient, hessian) for member in row) for row in rows
    )


class Resolved:
    """What every form of F can be asked."""

    controls: tuple[ControlSet, ...] = ()

    def expressions(self) -> list[Expr]:
        """Everything that it is made of."""
        return []

    def lower_order(self) -> list[str]:
        """The lower-order coefficients that some member has."""
        return []

    def mapped(self, coordinates: Collection[Symbol]) -> Resolved:
        """The same, with every interval of controls a fixed and finite one."""
        return self

    def listed(self, at_most: int) -> Rows | None:
        """The rows with controls put in, if they have no more members than that."""
        return None

    @property
    def has_drift(self) -> bool:
        """Whether some member has one."""
        return has_drift(self.lower_order())


@dataclass(frozen=True)
class Family(Resolved):
    """The sup over rows of the inf within a row; or one member, with its controls, sup's first."""

    rows: Rows
    controls: tuple[ControlSet, ...] = ()
    unmapped: Family | None = None  # as it was written, if some control has been mapped

    def mapped(self, coordinates: Collection[Symbol]) -> Family:
        member, controls = _mapped(self.rows[0][0], self.controls, coordinates)
        return self if controls == self.controls else Family(((member,),), controls, self)

    def members(self) -> Iterator[Member]:
        """Row by row."""
        return itertools.chain.from_iterable(self.rows)

    def expressions(self) -> list[Expr]:
        entries = [entry for member in self.members() for entry in member.coefficients()]
        return entries + [value for control in self.controls for value in control.expressions()]

    def lower_order(self) -> list[str]:
        tables = [member.lower_order() for member in self.members()]
        return [name for name in tables[0] if any(table[name] != 0 for table in tables)]

    def listed(self, at_most: int) -> Rows | None:
        if any(control.is_interval for control in self.controls):
            return None
        count = sum(map(len, self.rows)) * math.prod(len(c.values) for c in self.controls)
        if count > at_most:
            return None
        if not self.controls:
            return self.rows
        symbols = [control.symbol for control in self.controls]
        choices = itertools.product(*(control.values for control in self.controls))
        members = [
            self.rows[0][0].at(dict(zip(symbols, choice, strict=True))) for choice in choices
        ]
        length = math.prod(len(c.values) for c in self.controls if c.role == "inf")
        return tuple(tuple(members[start : start + length]) for start in range(0, count, length))


class State(NamedTuple):
    """The symbols for u, |Du| and Du, or values for them."""

    u: Expr
    slope: Expr
    gradient: tuple[Expr, ...]

    def flat(self) -> list[Expr]:
        """In the order in which a module's functions take them."""
        return [self.u, self.slope, *self.gradient]


def by_product_rule(diagonal: list[Expr], state: State) -> tuple[Matrix, Expr]:
    """The A and the l for which div(diag(k) Du) is tr(A D²u) + l, with k's own x held still."""
    (u, slope, p), axes = state, range(len(diagonal))
    bends = [k.diff(slope) / (2 * slope) for k in diagonal]
    matrix = tuple(
        tuple(diagonal[i] * int(i == j) + (bends[i] + bends[j]) * p[i] * p[j] for j in axes)
        for i in axes
    )
    return matrix, sum(k.diff(u) * own**2 for k, own in zip(diagonal, p, strict=True))


@dataclass(frozen=True)
class Quasilinear(Resolved):
    """The sup and inf, over any controls, of (-tr(A D²u) - b·Du - l) / capacity.

    A and l may hold all of the `state`, and b and the capacity only u. If it `is_conservative`, the
    first term is -div(A Du), with A's own x held still. A is then diagonal, and holds no Du but
    |Du|.
    """

    written: Member
    state: State
    controls: tuple[ControlSet, ...] = ()
    is_conservative: bool = False
    capacity: Expr = S.One

    def expressions(self) -> list[Expr]:
        values = (value for control in self.controls for value in control.expressions())
        return [*self.written.coefficients(), self.capacity, *values]

    def lower_order(self) -> list[str]:
        return ["cost"]

    def mapped(self, coordinates: Collection[Symbol]) -> Quasilinear:
        member, controls = _mapped(self.written, self.controls, coordinates)
        return dataclasses.replace(self, written=member, controls=controls)

    def member(self) -> Member:
        """The same as -tr(A D²u) - l alone."""
        written, gradient = self.written, self.state.gradient
        matrix, cost = written.matrix, written.cost
        if self.is_conservative:
            matrix, gain = by_product_rule([row[i] for i, row in enumerate(matrix)], self.state)
            cost += gain
        cost += sum(b * p for b, p in zip(written.drift, gradient, strict=True))
        whole = Member(written.name, matrix, (S.Zero,) * len(gradient), S.Zero, cost)
        return whole.map(lambda entry: entry / self.capacity)

    @property
    def may_pin_fronts(self) -> bool:
        """Whether it looks like a divergence that follows u, but is not discretised as one."""
        u, *slopes = self.state.flat()
        is_mixed = any(t.has(u) and t.has(*slopes) for t in Add.make_args(self.written.cost))
        return is_mixed and not self.is_conservative and any(a.has(u) for a in self.written.upper())

    def shown(self) -> Family:
        """That member, with plain symbols for the state, for people."""
        names = {symbol: Symbol(symbol.name) for symbol in self.state.flat()}
        return Family(((self.member().map(lambda entry: entry.xreplace(names)),),), self.controls)


@dataclass(frozen=True)
class Extremal(Resolved):
    """Pucci's operator in two or three dimensions."""

    lam: Expr
    Lam: Expr
    kind: str

    def expressions(self) -> list[Expr]:
        return [self.lam, self.Lam]


@dataclass(frozen=True)
class Determinant(Resolved):
    """Monge-Ampère: the sup over A ≥ 0 of trace 1 of d (f det A)^(1/d) - tr(A D²u), which is 0."""


@dataclass(frozen=True)
class Phased(Resolved):
    """One operator where u > 0 and another where u < 0."""

    positive: Resolved
    negative: Resolved

    def expressions(self) -> list[Expr]:
        return self.positive.expressions() + self.negative.expressions()

    def mapped(self, coordinates: Collection[Symbol]) -> Phased:
        return Phased(self.positive.mapped(coordinates), self.negative.mapped(coordinates))


def _mapped(
    member: Member, controls: tuple[ControlSet, ...], coordinates: Collection[Symbol]
) -> tuple[Member, tuple[ControlSet, ...]]:
    controls = tuple(control.mapped(coordinates) for control in controls)
    meanings = {c.symbol: c.meaning for c in controls if c.meaning is not None}
    return member.map(lambda entry: entry.xreplace(meanings)), controls


def determinant(upper: list[Expr]) -> Expr:
    """Of a symmetric matrix, from its upper entries. SymPy's own simplifies, and may never end."""
    if len(upper) == 1:
        return upper[0]
    if len(upper) == 3:
        return upper[0] * upper[2] - upper[1] ** 2
    a, b, c, d, e, f = upper
    return (a * d - b**2) * f + 2 * b * c * e - a * e**2 - d * c**2
