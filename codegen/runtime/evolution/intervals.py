"""Interval arithmetic on arrays. Rounding is not directed: callers allow for it."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

UNBOUNDED = 1e150  # stands for infinity, but gives 0 when multiplied by 0


class Interval:
    """From `low` to `high`, entry by entry. NaN is for a value that does not exist."""

    def __init__(self, low: Any, high: Any = None) -> None:
        self.low, self.high = low, low if high is None else high

    @staticmethod
    def around(*values: Any) -> Interval:
        """The least one that holds all these."""
        return Interval(functools.reduce(np.fmin, values), functools.reduce(np.fmax, values))

    @property
    def width(self) -> Any:
        """high - low"""
        return self.high - self.low

    @property
    def magnitude(self) -> Any:
        """The greatest absolute value."""
        return np.maximum(-self.low, self.high)

    def __add__(self, other: Interval) -> Interval:
        return Interval(self.low + other.low, self.high + other.high)

    def __neg__(self) -> Interval:
        return Interval(-self.high, -self.low)

    def __sub__(self, other: Interval) -> Interval:
        return Interval(self.low - other.high, self.high - other.low)

    def __mul__(self, other: Interval) -> Interval:
        return Interval.around(*(a * b for a in self._ends() for b in other._ends()))

    def __abs__(self) -> Interval:
        return Interval(np.maximum(np.maximum(self.low, -self.high), 0), self.magnitude)

    def __pow__(self, power: Any) -> Interval:
        """For a power that is not an interval. A root is taken as far as it is real."""
        is_whole, is_odd = power % 1 == 0, power % 2 == 1
        positive = Interval(np.where(self.high < 0, np.nan, np.maximum(self.low, 0)), self.high)
        base = self.where(is_odd, abs(self).where(is_whole, positive))
        has_pole = (power < 0) & (base.low < 0) & (base.high >= 0)
        found = base.through(lambda x: (x + 0.0) ** power)
        return Interval(-UNBOUNDED, UNBOUNDED).where(has_pole, found)

    def through(self, function: Callable[[Any], Any]) -> Interval:
        """The values of a monotone function."""
        ends = (np.clip(function(end), -UNBOUNDED, UNBOUNDED) for end in self._ends())
        return Interval.around(*ends)

    def sin(self) -> Interval:
        """Between the values at the ends, unless a crest or a trough lies between them."""
        ends, turns = self.through(np.sin), self.through(lambda x: x / (2 * np.pi))
        has_trough, has_crest = (
            np.floor(turns.high - phase) >= turns.low - phase for phase in (0.75, 0.25)
        )
        return Interval(np.where(has_trough, -1, ends.low), np.where(has_crest, 1, ends.high))

    def where(self, condition: Any, other: Interval) -> Interval:
        """This one where the condition holds, and the other elsewhere."""
        if np.ndim(condition) == 0:
            return self if condition else other
        return Interval(
            np.where(condition, self.low, other.low), np.where(condition, self.high, other.high)
        )

    def either(self, other: Interval, is_this: Any, is_other: Any) -> Interval:
        """Whichever it is known to be, or else both."""
        both = Interval(np.fmin(self.low, other.low), np.fmax(self.high, other.high))
        return self.where(is_this, other.where(is_other, both))

    def _ends(self) -> tuple[Any, ...]:
        return (self.low,) if self.low is self.high else (self.low, self.high)
