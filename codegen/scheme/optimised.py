"""F_h with each interval of controls optimised at each node, and not sampled.

In a control, a member is smooth but where a drift starts to be upwinded. So its optimum is at an
end, at such a switch, or at a turning point of one of the smooth pieces. If all those have closed
forms, the kernel compares them. Otherwise it searches: see emit/templates/refine.pxi.jinja.
"""

import itertools
import math
from typing import NamedTuple

import sympy
from sympy import Dummy, Expr, S, Symbol

from codegen.analysis.derive import evaluated
from codegen.analysis.elementary import Lowering
from codegen.analysis.optimum import Place, Variables, roots, turning_points
from codegen.analysis.weights import dominant_weights, reserve
from codegen.errors import ProblemError
from codegen.runtime.discrete.kernels import POLICY_PLANES
from codegen.runtime.operators.decomposition import FOR_DRIFT
from codegen.runtime.problem.description import FAR
from codegen.scheme.operator import (
    along_axes,
    second_difference,
    tabulated_diffusion,
    with_direction,
)
from codegen.scheme.stencil import F, Search, Stencil, h, u
from codegen.spec.family import ControlSet, Family, Member
from codegen.spec.nodes import Floor, Where
from codegen.spec.problem import Problem

_MOST_SEARCHED = 3  # each multiplies the work by twenty
_MOST_PLACES = 40  # that are compared for one control. A search is no dearer than more.


class CannotOptimise(Exception):
    """The intervals must be sampled."""


class _Axis(NamedTuple):
    """Its share of F_h, which is one of the smooth `pieces` until one of the `switches` is 0."""

    value: Expr
    pieces: list[Expr]
    switches: list[Expr]


def define_optimised(stencil: Stencil, problem: Problem) -> None:
    """Define F. Listed controls are still a table's members, whose inputs may hold them."""
    family = problem.F
    if not isinstance(family, Family):
        raise CannotOptimise
    intervals = [control for control in family.controls if control.is_interval]
    listed = [control for control in family.controls if not control.is_interval]
    if not 0 < len(intervals) < POLICY_PLANES:
        raise CannotOptimise
    stencil.kind, roles = "table", {control.role for control in listed}
    stencil.has_sup, stencil.has_inf = "sup" in roles, "inf" in roles
    try:
        _Optimiser(
            stencil, problem, (family.unmapped or family).rows[0][0], intervals, listed
        ).define()
    except ProblemError:  # a function that kernels lack
        raise CannotOptimise from None


class _Optimiser:
    def __init__(
        self,
        stencil: Stencil,
        problem: Problem,
        written: Member,
        intervals: list[ControlSet],
        listed: list[ControlSet],
    ) -> None:
        self._stencil, self._problem, self._written = stencil, problem, written
        self._intervals, self._supply = intervals, stencil.supplier("F", [c.symbol for c in listed])
        if any(self._must_enclose(outer, inner) for outer in intervals for inner in listed):
            raise CannotOptimise
        self._stand_ins = {
            c.symbol: Dummy(real=True, positive=(c.ends or c.values)[0].is_nonnegative or None)
            for c in intervals
        }
        self._axes: list[_Axis] = []
        self._others = self._terms()

    def define(self) -> None:
        """Those that are searched for come first, since closed forms may hold them."""
        stencil, closed = self._stencil, dict[ControlSet, tuple[Variables, list[Place]]]()
        for k, control in reversed(list(enumerate(self._intervals))):
            inner = (other for other in self._intervals[k + 1 :] if other not in closed)
            is_free = not any(self._must_enclose(control, other) for other in inner)
            is_alone = not any(self._own(control).has(self._stand_ins[c.symbol]) for c in closed)
            if is_free and is_alone and (found := self._closed_form(control)):
                closed[control] = found
        searched = [control for control in self._intervals if control not in closed]
        if len(searched) > _MOST_SEARCHED:
            raise CannotOptimise
        values: dict[Expr, Expr] = {}
        for control in searched:
            values[self._stand_ins[control.symbol]] = self._searched(control)
        for control, (variables, places) in closed.items():
            values |= self._best(control, variables, places, dict(values))
        total = sympy.Add(*(axis.value for axis in self._axes), *self._others)
        stencil.define(F, total.xreplace(values))
        stencil.found = {c.symbol.name: stencil.found[c.symbol.name] for c in self._intervals}

    def _must_enclose(self, outer: ControlSet, inner: ControlSet) -> bool:
        """Whether their order counts: it is a sup, the other an inf, and they share a term."""
        terms = (
            t
            for c in self._written.coefficients()
            for t in sympy.Add.make_args(sympy.expand_mul(c))
        )
        is_shared = any(term.has(outer.symbol) and term.has(inner.symbol) for term in terms)
        return is_shared and (outer.role, inner.role) == ("sup", "inf")

    def _lowered(self, value: Expr, stand_ins: dict[Symbol, Expr] | None = None) -> Expr:
        return Lowering(stand_ins or self._stand_ins, self._supply, "F").of(evaluated(value, "F"))

    def _terms(self) -> list[Expr]:
        """Fill in the axes, and return the other terms of F_h, with sums multiplied out."""
        stencil, written = self._stencil, self._written
        drifts = [self._lowered(b) * stencil.stretch(k) for k, b in enumerate(written.drift)]
        follows = sympy.Tuple(*written.upper()).has(*self._stand_ins)
        terms = (self._with_own_weights if follows else self._with_a_table)(drifts)
        for value, factor in ((written.discount, u), (written.cost, -1)):
            parts = sympy.Add.make_args(sympy.expand_mul(self._lowered(value), deep=False))
            terms += [factor * part for part in parts]
        return terms

    def _with_a_table(self, drifts: list[Expr]) -> list[Expr]:
        stencil, per_node = self._stencil, self._problem.varies(*self._written.upper())
        diffusion = tabulated_diffusion(stencil, Family(((self._written,),)), per_node)
        marks = {f"drift_{k}": Dummy(real=True) for k, b in enumerate(drifts) if b != 0}
        rest = sympy.Add.make_args(along_axes(stencil, self._problem, per_node, dict(marks)))
        spare = 0 if stencil.isotropic is None else stencil.isotropic - stencil.reserved
        for k, drift in enumerate(drifts):
            if mark := marks.get(f"drift_{k}"):
                value = sympy.Add(*(term for term in rest if term.has(mark))).xreplace(
                    {mark: drift}
                )
                is_centred = stencil.symbols().get(f"axis_{k}") and self._written.matrix[k][k] != 0
                lent = stencil.named(f"axis_{k}") + spare if is_centred else S.Zero
                self._axes.append(self._axis(k, value, drift, lent, S.Zero))
        return [diffusion, *(term for term in rest if not term.has(*marks.values()))]

    def _with_own_weights(self, drifts: list[Expr]) -> list[Expr]:
        """Those of a diagonally dominant matrix. The runtime samples any other."""
        stencil, member = self._stencil, self._written
        stretch = [stencil.stretch(k) for k in range(len(drifts))]
        matrix = tuple(
            tuple(self._lowered(a) * stretch[i] * stretch[j] for j, a in enumerate(row))
            for i, row in enumerate(member.matrix)
        )
        weights = dominant_weights(member._replace(matrix=matrix))
        leans = reserve(self._problem, stencil.scheme) is not None
        if leans and self._problem.has_slope:
            stencil.isotropic = stencil.reserved = stencil.input("isotropic", False, positive=True)
        for k, (e, drift) in enumerate(zip(stencil.axes, drifts, strict=True)):
            weight, second = weights.pop(e.vector, S.Zero), second_difference(stencil, e, 1 / h**2)
            lent = (
                FOR_DRIFT * (weight - stencil.reserved * stretch[k])
                if leans and drift != 0
                else S.Zero
            )
            sides = stencil.scheme.drift(stencil, e, drift, lent) if drift != 0 else {}
            steady = (weight - lent) * second
            value = steady + sympy.Add(*(difference * c for difference, c in sides.items()))
            self._axes.append(self._axis(k, value, drift, lent, steady))
        return [
            weight * second_difference(stencil, with_direction(stencil, vector), 1 / h**2)
            for vector, weight in weights.items()
        ]

    def _axis(self, k: int, value: Expr, drift: Expr, lent: Expr, steady: Expr) -> _Axis:
        e = self._stencil.axes[k]
        centred = lent * (e.forward + e.backward) / h**2 + drift * (e.forward - e.backward) / (
            2 * h
        )
        pieces = [drift * e.forward / h, -drift * e.backward / h, *[centred] * (lent != 0)]
        switches = dict.fromkeys(drift * h / 2 + side * lent for side in (1, -1) * (drift != 0))
        return _Axis(value, list(dict.fromkeys(steady + piece for piece in pieces)), list(switches))

    def _own(self, control: ControlSet) -> Expr:
        """The terms of F_h that hold it."""
        terms = [*(axis.value for axis in self._axes), *self._others]
        return sympy.Add(*(term for term in terms if term.has(self._stand_ins[control.symbol])))

    def _closed_form(self, control: ControlSet) -> tuple[Variables, list[Place]] | None:
        """The variables that stand for it, and all the places where its optimum may be."""
        a, (lo, hi) = self._stand_ins[control.symbol], control.ends or control.values
        axes = [axis for axis in self._axes if axis.value.has(a)]
        rest = sympy.Add(*(term for term in self._others if term.has(a)))
        turned = {sympy.cos(a): Dummy(real=True), sympy.sin(a): Dummy(real=True)}
        is_whole_turn = (hi - lo).is_number and hi - lo >= 2 * math.pi * (1 - 1e-12)
        is_heading = is_whole_turn and not self._own(control).xreplace(turned).has(a)
        changes, variables = (turned, (*turned.values(),)) if is_heading else ({}, (a,))
        found = [roots(s.xreplace(changes), variables) for axis in axes for s in axis.switches]
        for pieces in itertools.product(*(axis.pieces for axis in axes)):
            smooth = (sum(pieces) + rest).xreplace(changes)
            found.append(turning_points(smooth, variables, _sign(control)))
        places = list(dict.fromkeys(place for own in found for place in own or ()))
        return None if None in found or len(places) > _MOST_PLACES else (variables, places)

    def _best(
        self,
        control: ControlSet,
        variables: Variables,
        places: list[Place],
        known: dict[Expr, Expr],
    ) -> dict[Expr, Expr]:
        """Define the best of the places. Returns what to put for the control.

        A place that has no value, as a root that does not exist, is replaced by a harmless one.
        """
        stencil, a = self._stencil, self._stand_ins[control.symbol]
        name, sign = f"control_{self._intervals.index(control)}", _sign(control)
        lo, hi = (
            sympy.sign(end) * sympy.Float(math.exp(FAR)) if end.is_infinite else self._supply(end)
            for end in control.ends or control.values
        )
        keys = (a,) if len(variables) == 1 else (sympy.cos(a), sympy.sin(a))
        if len(keys) == 1:  # a tie goes to the later, so a finite place follows any infinite end
            lo, hi = self._off_a_pole(control, lo, 1), self._off_a_pole(control, hi, -1)
            inner = [(self._off_a_pole(control, S.Zero, 1),)] * control.is_unbounded + places
            places = [(hi,), (lo,), *((Where(p, hi, hi, Where(p, lo, p, lo)),) for (p,) in inner)]
        else:
            places = [
                (Where(c + s, -2, c, 1), Where(c + s, -2, s, 0))
                for c, s in places or [(S.One, S.Zero)]
            ]
        own, record, best = self._own(control).xreplace(known), sympy.Float(-1e300), places[0]
        for k, place in enumerate(places):
            trial = [
                stencil.define(f"{name}_try_{k}_{j}", p.xreplace(known))
                for j, p in enumerate(place)
            ]
            value = stencil.define(
                f"{name}_value_{k}", sign * own.xreplace(dict(zip(keys, trial, strict=True)))
            )
            best = tuple(
                stencil.define(f"{name}_best_{k}_{j}", Where(value, record, new, old))
                for j, (new, old) in enumerate(zip(trial, best, strict=True))
            )
            record = stencil.define(f"{name}_record_{k}", Where(value, record, value, record))
        stencil.rotation += best
        found = best[0]
        if len(keys) == 2:
            angle = stencil.define(f"{name}_angle", sympy.atan2(*best[::-1], evaluate=False))
            found = (
                angle
                if control.is_unbounded
                else angle - 2 * sympy.pi * Floor((angle - lo) / (2 * sympy.pi))
            )
        stencil.found[control.symbol.name] = found
        return dict(zip(keys, best, strict=True))

    def _off_a_pole(self, control: ControlSet, place: Expr, side: int) -> Expr:
        """The same or, if F_h has no value there, as log(c) has none at 0, a place beside it."""
        value = self._own(control).xreplace({self._stand_ins[control.symbol]: place})
        if not value.has(S.ComplexInfinity, S.NaN, S.Infinity, S.NegativeInfinity):
            return place
        return place + side * (math.exp(-FAR) + 1e-14 * abs(place))

    def _searched(self, control: ControlSet) -> Expr:
        stencil, number = self._stencil, len(self._stencil.places)
        place, (lo, hi) = Symbol(f"place_{number}", real=True), map(self._supply, control.values)
        has_opponent = any(self._must_enclose(control, other) for other in self._intervals)
        stencil.places[place] = Search(_sign(control), has_opponent and not control.is_unbounded)
        stencil.input("search", per_node=False)
        value = lo + place * (hi - lo)
        if control.meaning is not None:
            value = self._lowered(
                control.meaning, {control.symbol: stencil.define(f"step_of_{place}", value)}
            )
        found = stencil.define(f"control_{self._intervals.index(control)}", value)
        stencil.found[control.symbol.name] = found
        return found


def _sign(control: ControlSet) -> int:
    return 1 if control.role == "sup" else -1
