"""The signs of coefficients: certain ones, and those seen at a few points of the domain."""

import contextlib
import functools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import sympy
from sympy import Basic, Dummy, Expr, Symbol

from codegen.spec.domains import Domain
from codegen.spec.family import ControlSet
from codegen.spec.terms.time_derivative import Span

_POINTS, _TRIES = 8, 200  # in the domain, and in its box in search of them


class Signs:
    """`defaults` are the parameters', and `declared` are the user's symbols, with assumptions.

    The `states` are values that u and Du might take, the likeliest first.
    """

    def __init__(
        self,
        domain: Domain,
        time: Span | None,
        defaults: Mapping[Symbol, Expr],
        declared: Iterable[Symbol],
        states: Sequence[Mapping[Symbol, Expr]],
    ) -> None:
        self._domain, self._defaults, self.states = domain, defaults, states
        self._ranges = dict(zip(domain.coordinates, domain.sides, strict=True))
        self._ranges |= {time.symbol: time[1:]} if time else {}
        self._assumed: dict[Symbol, Expr] = {Symbol(s.name, real=True): s for s in declared}
        for x, ends in self._ranges.items():
            if all(end.is_nonnegative for end in ends):
                self._assumed[x] = Dummy(nonnegative=True)

    def certain(self, value: Expr) -> int:
        """1 if it is never negative, whatever the parameters; -1 if never positive; or else 0."""
        assumed = value.xreplace(self._assumed)
        return 1 if assumed.is_nonnegative else -1 if assumed.is_nonpositive else 0

    def seen(self, value: Expr, controls: Sequence[ControlSet] = ()) -> int:
        """Its sign at the samples, zeros apart, or 0 if it has no one sign."""
        values = self.values(value, controls)
        return int((values > 0).any()) - int((values < 0).any())

    def values(self, value: Expr, controls: Sequence[ControlSet] = ()) -> np.ndarray:
        """With the default parameters, in the first state that gives some that are not 0 or NaN."""
        for state in self.states if value.has(*self.states[0]) else self.states[:1]:
            if (np.abs(found := self.values_in(state, value, controls)) > 0).any():
                break
        return found

    def values_in(
        self, state: Mapping[Symbol, Expr], value: Expr, controls: Sequence[ControlSet] = ()
    ) -> np.ndarray:
        """At each sample, or NaN where it has no value."""
        if (value := value.xreplace(self._defaults)).is_Number:
            return np.full(_POINTS, float(value))
        found, ones = [], dict.fromkeys(value.atoms(Dummy), sympy.S.One)
        for k, point in enumerate(self._points):
            own = {s: v.xreplace({**self._defaults, **point}) for s, v in state.items()}
            chosen = {c.symbol: self._value_of(c, k, point) for c in controls}
            found.append(_number(value, ones | point | own | chosen))
        return np.array(found)

    def _value_of(self, control: ControlSet, k: int, point: Mapping[Symbol, Expr]) -> Expr:
        values = [value.xreplace({**self._defaults, **point}) for value in control.values]
        if not control.is_interval:
            return values[k % len(values)]
        lo, hi = values
        lo = (-1 if hi.is_infinite else hi - 2) if lo.is_infinite else lo
        return lo + (2 if hi.is_infinite else hi - lo) * (k + 0.4) / _POINTS

    @functools.cached_property
    def _points(self) -> list[dict[Symbol, Expr]]:
        ends = [[_number(end, self._defaults) for end in pair] for pair in self._ranges.values()]
        low, high = np.array(ends).T
        shares = np.random.default_rng(0).random((_TRIES, len(low)))
        condition, inside = self._domain.condition.xreplace(self._defaults), []
        for row in low + shares * (high - low):
            point = dict(zip(self._ranges, map(sympy.Float, row), strict=True))
            with contextlib.suppress(TypeError, ValueError):  # the condition has no value there
                inside += [point] * (condition.xreplace(point) == sympy.true)
            if len(inside) == _POINTS:
                break
        return ((inside or [point]) * _POINTS)[:_POINTS]


def _number(value: Basic, point: Mapping[Symbol, Expr]) -> float:
    try:
        number = float(value.xreplace(point).doit())
    except (TypeError, ValueError, ZeroDivisionError):
        return np.nan
    return number if np.isfinite(number) else np.nan
