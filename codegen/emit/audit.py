"""Comparing a module's functions with SymPy's own values at a few points, before it is used."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Basic, Symbol
from sympy.functions.special.bessel import SphericalBesselBase

from codegen.analysis.time_limit import within
from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, as_real, leaves
from codegen.runtime.problem.equation import Equation
from codegen.spec.problem import Problem

_DIGITS = 130  # more than the hundred of runtime/problem/precise.py, which it judges
_AGREEMENT = 1e-9  # of the datum's size
_CANDIDATES, _SCATTERED = 2000, 3  # points drawn, so that a thin domain gets some; and kept
_MOST_VALUES = 60  # of one function
_SECONDS = 5.0  # for one function, which nearly always takes milliseconds
_SOME_TIME = 0.7390851332151607  # of the run
_TIMES = 257  # at which to look for a pulse: each 1/256 of the run


class Printed(NamedTuple):
    """A function of `data.py`: the argument of `Problem` it is from, and what it should return."""

    name: str
    argument: str
    takes: Mapping[str, Sequence[Symbol]]
    values: Sequence[Basic]


def imprecise(problem: Problem, equation: Equation, functions: Sequence[Printed]) -> list[str]:
    """The functions that only mpmath's arithmetic gets right. Raises if that fails too."""
    if problem.time:  # a round time, such as the end, may be one at which a datum switches
        equation = equation.at(float(np.interp(_SOME_TIME, [0, 1], equation.span)))
    samples = _samples(problem, equation)
    found, sizes = [], {}
    for function in sorted(functions, key=lambda function: function.name == "f"):
        if not samples[problem.coordinates[0]].size:
            break
        comparison = within(_SECONDS, functools.partial(_Comparison, function, samples))
        if comparison is None:
            continue
        sizes[function.name] = comparison.size
        if function.name == "f" and function.argument == "exact":
            comparison.size = max(comparison.size, _size_of_terms(equation, sizes))
        if problem.time and comparison.mismatch(equation):
            # A switch such as 1 + tanh(t/w) that is off now is judged by its size when it is on.
            peak = np.full_like(samples[problem.time.symbol], comparison.peak_time(equation))
            then = samples | {problem.time.symbol: peak}
            if on := within(_SECONDS, functools.partial(_Comparison, function, then)):
                comparison.size = max(comparison.size, on.size)
        if comparison.mismatch(equation) is None:
            continue
        is_condition = function.name in ("condition", "closure", "in_parts")
        if fault := comparison.mismatch(equation if is_condition else equation.precisely()):
            index, ours, theirs = fault
            place = equation.place([samples[x] for x in problem.coordinates], index)
            raise ProblemError(
                f"{function.argument} cannot be evaluated reliably: at {place} it comes to "
                f"{ours:.10g}, where SymPy finds {theirs:.10g}. Cancellation or a branch cut can "
                "do that. Write it in another form, or pass an array to solve.",
                function.argument,
            )
        found.append(function.name)
    return found


def _size_of_terms(equation: Equation, sizes: Mapping[str, float]) -> float:
    """A derived f may be a sum that cancels, as for a harmonic function, and is none the worse."""
    length = float(equation.domain.sides.min())
    operator = sizes.get("members", sizes.get("pucci", 1.0))
    return sizes.get("degeneracy", 1.0) * operator * sizes.get("exact", 0.0) / length**2


class _Comparison:
    def __init__(self, function: Printed, samples: Mapping[Symbol, Array]) -> None:
        self._name = function.name
        self._arguments = [[samples[s] for s in group] for group in function.takes.values()]
        count = len(next(iter(samples.values())))
        chosen = [k for k, v in enumerate(function.values) if not (v.is_Rational or v.is_Float)]
        self._chosen = chosen[:: 1 + len(chosen) // _MOST_VALUES]
        self._expected = np.empty((len(self._chosen), count), complex)
        for index in range(count):
            known = {s: sympy.Float(values[index], _DIGITS) for s, values in samples.items()}
            self._expected[:, index] = [_number(function.values[k], known) for k in self._chosen]
        numbers = [abs(float(value)) for value in function.values if value.is_Number]
        self.size = max([0.0, *numbers, *np.abs(self._expected[np.isfinite(self._expected)])])

    def peak_time(self, equation: Equation) -> float:
        """About when the function is greatest, by a scan of the run and one about its best."""

        def size(time: float) -> float:
            found = leaves(equation.at(time).evaluate(self._name, *self._arguments))
            values = np.concatenate([np.ravel(as_real(found[k])) for k in self._chosen])
            return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))

        times = np.linspace(*equation.span, _TIMES)
        best = int(np.argmax([size(time) for time in times]))
        around = times[max(best - 1, 0)], times[min(best + 1, _TIMES - 1)]
        return float(max(np.linspace(*around, _TIMES), key=size))

    def mismatch(self, equation: Equation) -> tuple[int, float, complex] | None:
        """A point and both values. What is not finite here is judged where it is used."""
        found = leaves(equation.evaluate(self._name, *self._arguments))
        for k, expected in zip(self._chosen, self._expected, strict=True):
            ours = np.broadcast_to(as_real(found[k]), expected.shape)
            known = np.isfinite(ours) & np.isfinite(expected)
            gaps = np.abs(np.where(known, ours, 0) - np.where(known, expected, 0))
            if gaps.max() > _AGREEMENT * self.size + 1e-300:
                index = int(gaps.argmax())
                return index, ours[index], np.real_if_close(expected[index]).item()
        return None


def _number(value: Basic, known: dict[Basic, Basic]) -> complex:
    """SymPy's value, or NaN if it has none."""
    try:
        found = _value(value, known)
        return complex(bool(found) if found in (sympy.true, sympy.false) else found)
    except Exception:  # SymPy and mpmath raise many kinds at a pole or outside a domain
        return math.nan


def _value(node: Basic, known: dict[Basic, Basic]) -> Basic:
    if node not in known:
        if isinstance(node, sympy.Piecewise):
            taken = (piece for piece, condition in node.args if _value(condition, known))
            found = _value(next(taken, sympy.nan), known)
        elif isinstance(node, sympy.Subs | sympy.Derivative):  # SymPy has no value for these
            return sympy.nan
        elif node.is_Atom:
            return node
        else:
            found = node.func(*(_value(argument, known) for argument in node.args))
            if isinstance(found, SphericalBesselBase):
                found = _spherical(found)
        is_numeric = isinstance(found, sympy.Expr) and not found.is_Rational
        known[node] = found.evalf(_DIGITS) if is_numeric else found
    return known[node]


def _spherical(bessel: SphericalBesselBase) -> Basic:
    """For a whole order and x < 0, SymPy's evalf has the opposite sign to its own closed form."""
    order = sympy.Rational(bessel.order)
    return sympy.expand_func(bessel.func(order, bessel.argument)) if order.is_Integer else bessel


def _samples(problem: Problem, equation: Equation) -> dict[Symbol, Array]:
    """A few points of the domain, with the two extreme ones, where cancellation is worst."""
    random = np.random.default_rng(0)
    lo, hi = equation.domain.bounds.T
    shares = random.random((_CANDIDATES, lo.size))
    shares = shares[equation.domain.contains(list((lo + shares * (hi - lo)).T))]
    order = shares.sum(axis=1).argsort()
    shares = np.vstack([shares[:_SCATTERED], shares[order[:1]], shares[order[-1:]]])
    samples = dict(zip(problem.coordinates, (lo + shares * (hi - lo)).T, strict=True))
    samples |= {s: np.full(len(shares), value) for s, value in problem.parameters.items()}
    if problem.time:
        samples[problem.time.symbol] = np.full(len(shares), equation.time)
    bound = (s for name, own in problem.bound_symbols().items() if name != "F" for s in own)
    samples |= {symbol: random.random(len(shares)) for symbol in bound}
    for phase in problem.phases().values():
        samples |= dict(_controls(phase, random, len(shares)))
    return samples


def _controls(
    problem: Problem, random: np.random.Generator, count: int
) -> Iterator[tuple[Symbol, Array]]:
    known = {symbol: sympy.Float(value) for symbol, value in problem.parameters.items()}
    known |= {problem.time.symbol: problem.time.end.xreplace(known)} if problem.time else {}
    for control in problem.F.controls:
        values = np.array([_number(value, dict(known)).real for value in control.values])
        if control.is_interval:
            values = values / (10 if control.is_unbounded else 1)
            yield control.symbol, values[0] + random.random(count) * (values[1] - values[0])
        else:
            yield control.symbol, random.choice(values, count)
