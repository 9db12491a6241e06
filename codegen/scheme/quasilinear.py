"""F_h where the coefficients follow u and Du, so that the kernel itself must find the weights.

A takes the centred gradient, and is spread over a fixed set of directions. The terms in Du are
centred too, with as much numerical viscosity as the weights on the axes fall short of carrying.
"""

import itertools
from collections.abc import Iterable

import sympy
from sympy import Basic, Dummy, Expr, S

from codegen.analysis.derive import evaluated
from codegen.analysis.elementary import Lowering
from codegen.runtime.schemes.centred import TINY, steepest_slope
from codegen.scheme.differentiate import slope_of
from codegen.scheme.operator import second_difference, with_direction
from codegen.scheme.spreading import spread
from codegen.scheme.stencil import Direction, F, Stencil, h, u
from codegen.spec.family import Member, Quasilinear, State
from codegen.spec.nodes import Larger, Magnitude, Where

_GAUSS = [0.5 - 12**-0.5, 0.5 + 12**-0.5]  # points of an arm, whose mean is exact for a cubic


def define_quasilinear(stencil: Stencil, operator: Quasilinear) -> None:
    """Define F. With controls it is that of one member, whose inputs a table holds."""
    roles = {control.role for control in operator.controls}
    stencil.has_sup, stencil.has_inf = "sup" in roles, "inf" in roles
    stencil.kind = "table" if roles else "unrolled"
    member = stencil.define("member", _Node(stencil, operator).value())
    stencil.members = [] if roles else [[member]]
    stencil.define(F, member)


def _blurred(member: Member, state: State, blur: Expr) -> Member:
    """With p pᵀ + blur I / d in place of p pᵀ, if A is singular or has no value where Du = 0.

    So a cusp or a critical point sees the slopes around it, and has a matrix of full rank.
    """
    slope, gradient = sympy.sqrt(state.slope**2 + blur), state.gradient

    def is_even(part: Basic) -> bool:
        is_power = part.is_Pow and part.exp.is_even
        return bool(is_power or isinstance(part, sympy.Abs)) and part.args[0] in gradient

    def rounded(part: Expr) -> Expr:
        return (part.args[0] ** 2 + blur / len(gradient)) ** (part.as_base_exp()[1] / 2)

    def is_pole(part: Basic) -> bool:
        return part.is_Pow and part.base == state.slope and not part.exp.is_nonnegative

    def whole(entry: Expr) -> Expr:
        return entry.xreplace({state.slope: slope}).replace(is_even, rounded)

    # A part of l such as |Du| keeps its zero, or level ground would drift.
    member = member._replace(cost=member.cost.replace(is_pole, lambda part: slope**part.exp))
    diagonal = (row[i] for i, row in enumerate(member.matrix) if row[i].has(*state.flat()[1:]))
    is_blurred = any(_fails_at_rest(entry, state) for entry in diagonal)
    return member._replace(matrix=member.map(whole).matrix) if is_blurred else member


def _fails_at_rest(value: Expr, state: State) -> bool:
    """Whether it is 0 or has no value where Du = 0, or may be so for some exponent."""
    value = value.xreplace(dict.fromkeys(state.flat()[1:], S.Zero))
    has_power_of_0 = any(power.base == 0 for power in value.atoms(sympy.Pow))
    return bool(value == 0 or value.has(S.NaN, S.ComplexInfinity) or has_power_of_0)


class _Node:
    """Weights are in units of each axis's cells."""

    def __init__(self, stencil: Stencil, operator: Quasilinear) -> None:
        self._stencil, self._operator, self._axes = stencil, operator, stencil.axes
        self._names = sympy.numbered_symbols("part_", real=True)
        self._least = stencil.input("least_slope", False, positive=True)
        self._stretch = [stencil.stretch(k) for k in range(len(self._axes))]
        self._seconds = [second_difference(stencil, e, 1) for e in self._axes]
        self._gradient = [
            stencil.define(f"p_{e.name}", (e.backward - e.forward) * stretch / (2 * h))
            for e, stretch in zip(self._axes, self._stretch, strict=True)
        ]
        slope = self._length("p", self._gradient, TINY)
        own = [u, slope, *self._gradient, stencil.define("blur", self._blur(), positive=True)]
        blur, controls = Dummy(positive=True), [control.symbol for control in operator.controls]
        stand_ins = dict(zip([*operator.state.flat(), blur], own, strict=True))
        lowering = Lowering(stand_ins, stencil.supplier("equation", controls), "equation")

        def lowered(value: Expr) -> Expr:
            return lowering.of(evaluated(value, "equation"))

        member = _blurred(operator.written, operator.state, blur)
        if operator.is_conservative:  # whose arms have slopes of their own
            member = member._replace(matrix=operator.written.matrix)
        self._member = member.map(lowered)
        self._capacity, self._slope = lowered(operator.capacity), slope

    def value(self) -> Expr:
        """The member's F_h."""
        stencil, member, stretch = self._stencil, self._member, self._stretch
        pairs = list(itertools.combinations_with_replacement(range(len(stretch)), 2))
        entries = (member.matrix[i][j] * stretch[i] * stretch[j] for i, j in pairs)
        names = (f"a_{'xyz'[i]}{'xyz'[j]}" for i, j in pairs)
        matrix = dict(zip(pairs, self._named(names, entries), strict=True))
        follows_slope = stencil.inlined(sum(matrix.values())).has(*stencil.differences())
        if follows_slope and not (self._operator.controls or self._operator.is_conservative):
            self._precondition(sum(matrix[k, k] / ratio**2 for k, ratio in enumerate(stretch)))
        on_axes, across = spread(stencil, matrix)
        terms = [
            weight * second_difference(stencil, with_direction(stencil, vector), 1)
            for vector, weight in across.items()
        ]
        for axis, (e, weight) in enumerate(zip(self._axes, on_axes, strict=True)):
            terms.append(self._along(axis, e, weight, is_alone=not across))
        (cost,) = self._named(["cost"], [member.cost])
        return (sympy.Add(*terms) / h**2 - cost) / self._capacity

    def _precondition(self, trace: Expr) -> None:
        """Newton divides by A's trace. Otherwise a steep iterate may pass for a good one."""
        scale = self._stencil.input("preconditioning", False, nonnegative=True)
        divisor = Where(0, scale, 1, Larger(scale * trace, 1e-12))
        self._stencil.divisor = self._stencil.define("divisor", divisor, positive=True)

    def _blur(self) -> Expr:
        """The variance of a slope that is spread evenly between the two one-sided ones.

        That gives the p-Laplacian its cusp. If A takes only its direction from Du, less is more
        accurate, and a higher floor keeps Newton from chasing directions on level ground.
        """
        bends = (second * k for second, k in zip(self._seconds, self._stretch, strict=True))
        variance = sum(bend**2 for bend in bends) / (12 * h**2)
        trace = sympy.Add(*(row[i] for i, row in enumerate(self._operator.written.matrix)))
        state = self._operator.state
        if _fails_at_rest(trace.xreplace(dict.fromkeys(state.gradient, S.Zero)), state):
            return variance + self._least**2
        return 0.3 * variance + (50 * self._least) ** 2

    def _along(self, axis: int, e: Direction, weight: Expr, is_alone: bool) -> Expr:
        """h² times -weight u_ee - b u_e, with the numerical viscosity.

        A conductivity or a drift is averaged along each arm, from the u at one end to the other.
        Both ends then find the same flux, so that fronts move at the right speed.
        """
        stretch, steepness = self._stretch[axis], self._steepness(axis, e)
        drift = self._member.drift[axis] * stretch
        if self._operator.is_conservative:
            weight = self._member.matrix[axis][axis] * stretch**2

        def coefficient(name: str, at: dict[Expr, Expr], side: int) -> Expr:
            w, b = self._named([f"w_{name}", f"b_{name}"], [weight, drift], at)
            needed = (Magnitude(b) + steepness) / steepest_slope(h, 1)
            if is_alone:  # a weight is then negative only where the iterate has strayed
                w = Larger(w, needed)
            elif needed != 0:
                w += Larger(needed - Larger(w, 0), 0)
            return w + side * h * b / 2

        terms, follows_u = [], weight.has(u) or drift.has(u)
        for side, difference in ((1, e.forward), (-1, e.backward)):
            at = {self._slope: self._on_arm(axis, side)} if weight.has(self._slope) else {}
            found = [
                coefficient(f"{difference}_{k}", at | {u: u - share * difference}, side)
                for k, share in enumerate(_GAUSS if follows_u else [0])
            ]
            terms.append(sum(found) / len(found) * difference)
        return sympy.Add(*terms)

    def _on_arm(self, axis: int, side: int) -> Expr:
        """|Du| half way along it. Across it, the slope is the mean of those at its two ends."""

        def rise(steps: list[int]) -> Expr:
            e = with_direction(self._stencil, max(tuple(steps), tuple(-k for k in steps)))
            return -(e.forward if e.vector == tuple(steps) else e.backward) / h

        arm, gradient = [side * (k == axis) for k in range(len(self._axes))], []
        for k, (p, stretch) in enumerate(zip(self._gradient, self._stretch, strict=True)):
            if k == axis:
                gradient.append(stretch * rise(arm))
                continue
            left, right = (rise([*arm[:k], turn, *arm[k + 1 :]]) for turn in (-1, 1))
            gradient.append((p + stretch * (right - left) / 2) / 2)
        name = f"slope_{'fwd' if side > 0 else 'bwd'}_{self._axes[axis].name}"
        return self._length(name, gradient, self._least**2)

    def _steepness(self, axis: int, e: Direction) -> Expr:
        """The greatest |∂l/∂p| at the three slopes along that axis, as Lax and Friedrichs need."""
        p, stretch = self._gradient[axis], self._stretch[axis]
        rate = slope_of(self._member.cost, {p: S.One, self._slope: p / self._slope})
        if rate == 0:
            return S.Zero
        rates = []
        sides = {"ahead": -e.forward * stretch / h, "behind": e.backward * stretch / h, "here": p}
        for side, value in sides.items():
            own = self._stencil.define(f"p_{e.name}_{side}", value)
            gradient = [own if other == p else other for other in self._gradient]
            slope = self._length(f"slope_{e.name}_{side}", gradient, self._least**2)
            rates.append(rate.xreplace({p: own, self._slope: slope}))
        rates = self._named((f"rate_{e.name}_{side}" for side in sides), rates)
        return self._stencil.define(
            f"steepness_{e.name}", stretch * Larger.of(map(Magnitude, rates))
        )

    def _length(self, name: str, gradient: list[Expr], more: Expr | float) -> Expr:
        square = self._stencil.define(f"{name}2", sum(p**2 for p in gradient) + more, positive=True)
        return self._stencil.define(name, sympy.sqrt(square), positive=True)

    def _named(
        self, names: Iterable[str], values: Iterable[Expr], at: dict[Expr, Expr] | None = None
    ) -> list[Expr]:
        """Define these, and first the parts that recur, so that each is differentiated once."""
        shared, reduced = sympy.cse([value.xreplace(at or {}) for value in values], self._names)
        self._stencil.definitions |= dict(shared)
        return [
            value if value.is_Atom else self._stencil.define(name, value)
            for name, value in zip(names, reduced, strict=True)
        ]
