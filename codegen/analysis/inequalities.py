"""Deciding the sign of an expression over a domain, by branch and bound."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy
from mpmath import iv
from sympy import Basic, Expr, Symbol

from codegen.analysis.intervals import Enclosure, Interval
from codegen.spec.problem import Problem

Box = dict[Symbol, Interval]
Point = dict[Symbol, float]


class Verdict(NamedTuple):
    """`holds` is None if undecided. `point` is the witness, or the lowest point that was seen."""

    holds: bool | None
    point: Point | None = None


@dataclass(frozen=True)
class Scope:
    """Where a claim must hold: in a box, where `condition` does, for each of the `choices`."""

    ranges: Box
    condition: Basic
    choices: dict[Symbol, tuple[Expr, ...]]
    values: dict[Symbol, Expr]

    @staticmethod
    def of(problem: Problem, parameters: Mapping[str, float]) -> Scope:
        """The closed domain and all the controls, at these values of the parameters."""
        values = {s: sympy.Rational(repr(parameters[s.name])) for s in problem.parameters}
        ends = dict(zip(problem.coordinates, problem.domain.sides, strict=True))
        if problem.time:
            t, *span = problem.time
            ends[t] = tuple(sorted(span, key=lambda end: end.xreplace(values)))
        choices = {}
        for control in problem.F.controls:
            if control.is_interval:
                ends[control.symbol] = (control.values[0], control.values[1])
            else:
                choices[control.symbol] = tuple(value.xreplace(values) for value in control.values)
        ranges: Box = {}
        for symbol, (lo, hi) in ends.items():  # a control's ends may hold the time
            enclose = Enclosure(ranges).of
            ranges[symbol] = iv.mpf(
                [enclose(lo.xreplace(values)).a, enclose(hi.xreplace(values)).b]
            )
        return Scope(ranges, problem.domain.closure().xreplace(values), choices, values)


def decide(claim: Expr, scope: Scope, strict: bool, boxes: int) -> Verdict:
    """Whether `claim` is finite and positive (or, unless `strict`, zero) throughout the scope.

    The box with the lowest bound is always split next, which leads to a dip however narrow.
    The budget counts boxes, not seconds, so the answer is the same on every machine.
    """
    claim = claim.xreplace(scope.values)
    listed = sorted(claim.free_symbols & set(scope.choices), key=str)
    if math.prod(len(scope.choices[symbol]) for symbol in listed) > boxes:
        # With many values, the interval that they span may well be the shorter way.
        spans = {symbol: _span(scope.choices[symbol]) for symbol in listed}
        if _search(claim, replace(scope, ranges=scope.ranges | spans), strict, boxes).holds:
            return Verdict(True)
    overall = Verdict(True)
    for choice in itertools.product(*(scope.choices[symbol] for symbol in listed)):
        chosen = dict(zip(listed, choice, strict=True))
        holds, point = _search(claim.xreplace(chosen), scope, strict, boxes)
        if not holds:
            overall = Verdict(holds, point and point | {s: float(c) for s, c in chosen.items()})
        if holds is False:
            break
    return overall


def _span(values: tuple[Expr, ...]) -> Interval:
    ranges = list(map(Enclosure({}).of, values))
    return iv.mpf([min(part.a for part in ranges), max(part.b for part in ranges)])


def _search(claim: Expr, scope: Scope, strict: bool, budget: int) -> Verdict:
    if claim.is_Rational:
        return Verdict(bool(claim > 0 if strict else claim >= 0), {})
    relevant = claim.free_symbols
    if relevant & scope.condition.free_symbols:
        relevant = relevant | scope.condition.free_symbols
    condition = scope.condition if relevant & scope.condition.free_symbols else sympy.true
    whole = {symbol: side for symbol, side in scope.ranges.items() if symbol in relevant}
    order = itertools.count()
    pending: list[tuple[float, int, Box]] = []
    lowest: tuple[float, Point | None] = (math.inf, None)
    fresh, probes = [whole], list(_corners(whole))
    for _ in range(budget):
        for box in fresh:
            enclosure = Enclosure(box)
            bound = enclosure.of(claim)
            is_decided = (bound.a > 0 if strict else bound.a >= 0) and bound.b < math.inf
            if not is_decided and enclosure.holds(condition) is not False:
                heapq.heappush(pending, (float(bound.a), next(order), box))
        if not pending:
            return Verdict(True)
        box = heapq.heappop(pending)[2]
        for probe in (*probes, {symbol: side.mid for symbol, side in box.items()}):
            enclosure = Enclosure(probe)
            if enclosure.holds(condition):
                top = enclosure.of(claim).b
                point = {symbol: float(value) for symbol, value in probe.items()}
                if top < 0 or (strict and top == 0):
                    return Verdict(False, point)
                lowest = min(lowest, (float(top), point), key=lambda pair: pair[0])
        fresh, probes = _halves(box, whole), []
        if not fresh:
            break
    return Verdict(None, lowest[1])


def _corners(box: Box) -> Iterator[Box]:
    for ends in itertools.product(*((side.a, side.b) for side in box.values())):
        yield dict(zip(box, ends, strict=True))


def _halves(box: Box, whole: Box) -> list[Box]:
    """Cut the side that is longest beside the whole. None is left once all are at rounding."""
    sides = [
        s
        for s, side in box.items()
        if side.a < side.mid < side.b and side.delta > 1e-30 * whole[s].delta
    ]
    if not sides:
        return []
    symbol = max(sides, key=lambda s: float(box[s].delta) / float(whole[s].delta))
    side = box[symbol]
    return [{**box, symbol: iv.mpf(ends)} for ends in ([side.a, side.mid], [side.mid, side.b])]
