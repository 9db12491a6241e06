"""G_h at one node, as a list of named definitions."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sympy import Dummy, Expr, S, Symbol, sqrt

from codegen.analysis.derive import evaluated
from codegen.analysis.elementary import Lowering
from codegen.runtime.schemes.centred import TINY, centred_slope
from codegen.runtime.schemes.scheme import Scheme
from codegen.spec.nodes import Larger, Smaller, Where
from codegen.spec.terms.term import LawTerm

u = Symbol("u", real=True)
h, eps = Symbol("h", positive=True), Symbol("eps", positive=True)
# Defined by every stencil: F_h, the squared slope, and G_h itself.
F, q, G = Symbol("F", real=True), Symbol("q", nonnegative=True), Symbol("G", real=True)
FREE = Symbol("free", real=True)  # G_h without the obstacles, defined if there are any
DAMPING = Symbol("damping", positive=True)  # (ε + q)^(-θ/2), defined unless θ is 0


class Sup(Larger):
    """The larger of two rows of the family."""


class Inf(Smaller):
    """The smaller of two members of a row."""


class ForSmallH(Larger):
    """The larger of two coefficients, which is the first once h is small."""


class Direction(NamedTuple):
    """The differences u(x) - u(x ± h e). A direction read from a table has a symbolic e."""

    name: str
    vector: tuple[Expr | int, ...]
    forward: Symbol
    backward: Symbol
    picked_by: str | None = None  # the input that picks it from the table

    @staticmethod
    def named(name: str, vector: tuple[Expr | int, ...], picked_by: str | None = None) -> Direction:
        """A direction whose differences are named after it."""
        forward, backward = (Symbol(f"{side}_{name}", real=True) for side in ("fwd", "bwd"))
        return Direction(name, vector, forward, backward, picked_by)


class Input(NamedTuple):
    """A value that the runtime supplies. `formula` is what it stands for, if that is known."""

    symbol: Symbol
    per_node: bool
    per_member: bool = False
    formula: Expr | None = None
    phase: str = ""  # whose table's member it is read at
    owner: str = "F"  # the argument of `Problem` that its formula is from


class Search(NamedTuple):
    """How the kernel looks for a control."""

    sign: int  # 1 for a sup, and -1 for an inf
    is_exhaustive: bool  # whether it tries every value of a fixed set, and refines none


@dataclass
class Stencil:
    """G in terms of u, the differences, h, eps and the inputs.

    An "unrolled" stencil spells out every member. Any other kind defines F for a single member,
    whose inputs the kernel takes from the member that wins the sup and the inf. With two
    `phases`, each is such a stencil of its own F, and this one has the definitions of both.
    """

    # With the methods below, what a scheme writes G_h in.
    u, h, eps, where, for_small_h, sqrt = u, h, eps, Where, ForSmallH, staticmethod(sqrt)

    scheme: Scheme
    coordinates: tuple[Symbol, ...]
    is_general: bool  # whether it takes unequal spacings and semidefinite matrices
    roles: frozenset[str]  # of its laws
    kind: str = "unrolled"
    theta: Expr = S.Zero  # a number, or an input
    directions: list[Direction] = field(default_factory=list)
    inputs: dict[str, Input] = field(default_factory=dict)
    definitions: dict[Symbol, Expr] = field(default_factory=dict)
    # The value of each member of an unrolled family, less the terms that it shares.
    members: list[list[Symbol]] = field(default_factory=list)
    isotropic: Expr | None = None  # taken out of every member, along every axis
    reserved: Expr = S.Zero  # the part of it that is left for the source
    is_loaded: bool = False  # whether F has a discount or a cost
    is_diagonal: bool = False  # whether its table's weights are sure to be on the axes alone
    has_sup: bool = False
    has_inf: bool = False
    # A maximiser: by the envelope theorem, derivatives may hold it fixed.
    rotation: tuple[Symbol, ...] = ()
    found: dict[str, Expr] = field(default_factory=dict)  # the optimum of each interval, by name
    # For those that have no closed form, a place in the interval, from 0 to 1. The kernel searches
    # for each in turn, within its search for the one before.
    places: dict[Symbol, Search] = field(default_factory=dict)
    operator: Symbol = F
    searched: Symbol | None = None  # ranks the members alike, more quickly, with no derivative
    attained: Symbol | None = None  # a definition that equals it, for the member that wins
    phases: dict[str, Stencil] = field(default_factory=dict)  # by the prefix of their names
    sigma: Expr = S.One  # what multiplies F, unless that is divided out
    divisor: Expr = S.One  # of the whole equation, while Newton asks for a straighter one

    @property
    def parts(self) -> dict[str, Stencil]:
        """The stencil of each operator that it has."""
        return self.phases or {"": self}

    @property
    def searches(self) -> bool:
        """Whether some operator's members are in a table."""
        return any(part.kind != "unrolled" for part in self.parts.values())

    def stretch(self, axis: int) -> Expr:
        """h over that axis's spacing."""
        is_own = axis and self.is_general
        return self.input(f"stretch_{axis}", False, positive=True) if is_own else S.One

    def slope(self) -> Expr:
        """Define p, for |Du|: centred or, beside an H, the mean of the two upwind slopes."""
        if "slope" not in self.roles:
            return centred_slope(self)
        down, up = self._upwind_slope("down", 1), self._upwind_slope("up", -1)
        return self.define("p", (down + up) / 2, positive=True)

    def _upwind_slope(self, name: str, side: int) -> Expr:
        """The steepest descent, which rises in every difference, or the ascent, which falls."""
        falls = {e.name: self.larger(side * e.forward, side * e.backward, 0) for e in self.axes}
        parts = (self.define(f"{name}_{e}", fall, nonnegative=True) for e, fall in falls.items())
        squares = sum((part * self.stretch(k)) ** 2 for k, part in enumerate(parts)) / h**2
        return self.define(name, sqrt(squares + TINY), positive=True)

    def lowered(self, law: LawTerm) -> Callable[[Expr], Expr]:
        """The law as a kernel takes it, with an input for each part that does not hold u."""
        stand_in = Dummy(real=True, positive=law.role != "value" or None)
        lowering = Lowering({law.variable: stand_in}, self.supplier(law.name), law.name)
        form = lowering.of(evaluated(law.accurate(), law.name))
        return lambda value: form.xreplace({stand_in: value})

    def supplier(self, owner: str, controls: Sequence[Symbol] = ()) -> Callable[[Expr], Expr]:
        """What makes inputs of the formulas from that argument of `Problem`."""

        def supply(value: Expr) -> Expr:
            if value.is_number and value.is_real:
                return value
            own = {c.formula: c.symbol for c in self.inputs.values() if c.owner == owner}
            if value not in own:
                own[value] = Symbol(name := f"{owner}_{len(own)}", real=True)
                varies = value.has(*self.coordinates), value.has(*controls)
                self.inputs[name] = Input(own[value], *varies, formula=value, owner=owner)
            return own[value]

        return supply

    def symbols(self) -> dict[str, Symbol]:
        """Its definitions and inputs, by name."""
        inputs = (item.symbol for item in self.inputs.values())
        return {symbol.name: symbol for symbol in (*reversed(self.definitions), *inputs)}

    def named(self, name: str) -> Symbol:
        """The input or the definition of that name."""
        return self.symbols()[name]

    @property
    def axes(self) -> list[Direction]:
        """The directions along the coordinates."""
        return self.directions[: len(self.directions[0].vector)]

    def larger(self, *values: Expr) -> Expr:
        """The largest of the values."""
        return Larger.of(values)

    def define(self, name: str | Symbol, value: Expr, **assumptions: bool) -> Symbol:
        """Name a value."""
        symbol = name if isinstance(name, Symbol) else Symbol(name, real=True, **assumptions)
        self.definitions[symbol] = value
        return symbol

    def input(
        self,
        name: str,
        per_node: bool,
        per_member: bool = False,
        formula: Expr | None = None,
        **assumptions: bool | None,
    ) -> Symbol:
        """Ask the runtime for a value."""
        symbol = Symbol(name, real=True, **assumptions)
        self.inputs[name] = Input(symbol, per_node, per_member, formula)
        return symbol

    def key(self) -> tuple[object, ...]:
        """Equal for stencils that print alike."""
        inputs = tuple(item._replace(formula=None) for item in self.inputs.values())
        kinds = tuple((part.kind, part.has_sup, part.has_inf) for part in self.parts.values())
        optima = tuple(self.found.values()), tuple(self.places.items())
        form = self.scheme, self.theta, self.is_general, self.is_diagonal, self.roles, kinds, optima
        return (*form, tuple(self.directions), inputs, tuple(self.definitions.items()))

    def pruned(self) -> Stencil:
        """The same, without the directions that a diagonal table never weighs."""
        if not self.is_diagonal:
            return self
        picked = [e for e in self.directions if e.picked_by]
        zeros = {
            self.named(f"{name}_{e.name}"): S.Zero for e in picked for name in ("weight", "second")
        }
        definitions = {s: v.xreplace(zeros) for s, v in self.definitions.items() if s not in zeros}
        return replace(self, directions=self.axes, definitions=definitions)

    def differences(self) -> list[Symbol]:
        """In the order of the Jacobian's planes after the first."""
        return [side for e in self.directions for side in (e.forward, e.backward)]

    def branches(self) -> list[Expr]:
        """What F is when each member in turn is active. A table has one, for any member."""
        members = [member for row in self.members for member in row]
        tree = self.inlined(self.operator, keeping=members)
        return [self.inlined(_choosing(tree, member)) for member in members] or [tree]

    def inlined(self, value: Expr, keeping: Collection[Symbol] = ()) -> Expr:
        """The value with the definitions put in, but for those kept."""
        for symbol, definition in reversed(self.definitions.items()):
            if symbol not in keeping:
                value = value.xreplace({symbol: definition})
        return value


def _choosing(tree: Expr, member: Symbol) -> Expr:
    if isinstance(tree, Sup | Inf):
        return _choosing(tree.args[0] if tree.args[0].has(member) else tree.args[1], member)
    parts = (_choosing(part, member) for part in tree.args)
    return tree.func(*parts) if tree.has(Sup, Inf) else tree


def needed(definitions: dict[Symbol, Expr], outputs: Iterable[Expr]) -> dict[Symbol, Expr]:
    """The definitions that the outputs depend on, in order."""
    wanted = set().union(*(output.free_symbols for output in outputs))
    for symbol, value in reversed(definitions.items()):
        if symbol in wanted:
            wanted |= value.free_symbols
    return {symbol: value for symbol, value in definitions.items() if symbol in wanted}
