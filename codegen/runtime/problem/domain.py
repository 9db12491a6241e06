"""The domain: a box, and a generated condition that cuts it down."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from codegen.runtime.arrays import Array, Points
from codegen.runtime.problem import readings

_ROUNDING = 1e-13  # of the largest coordinate


class Domain:
    """`bounds` has a row (lo, hi) for each axis. The `closure` has weak inequalities."""

    def __init__(
        self,
        bounds: Array,
        condition: Any,
        closure: Any,
        parameters: Array,
        is_convex: bool,
        periodic: tuple[int, ...] = (),
    ) -> None:
        self.periodic = periodic
        self.bounds, self.is_box = bounds, condition is None
        self.is_convex = is_convex or self.is_box
        self._condition, self._closure, self._parameters = condition, closure, parameters
        self.sides = np.ptp(bounds, axis=1)
        self.radius = float(self.sides.min() / 2)
        self.rounding = _ROUNDING * float(np.abs(bounds).max())  # nearer the boundary is on it
        sizes = [self.rounding * share for share in (1.0, 0.87, 0.71)[: len(bounds)]]
        self.nudges = list(itertools.product(*((-size, size) for size in sizes)))  # off diagonals

    def contains(self, points: Points, as_written: bool = False) -> Array:
        """Whether points are in the closed domain or, `as_written`, keep its strict conditions."""
        sides = zip(points, self.bounds.tolist(), strict=True)
        tests = [(lo <= axis) & (axis <= hi) for axis, (lo, hi) in sides]
        if not self.is_box:
            tests.append(self.holds(points, as_written))
        return functools.reduce(np.logical_and, tests)

    def holds(self, points: Points, as_written: bool = False) -> Array:
        """The same for the condition alone, without the box."""
        with np.errstate(all="ignore"):
            found = (self._condition if as_written else self._closure)(self._parameters, points)
        # The closure of a slit's condition is just True.
        return np.full(np.broadcast(*points).shape, found) if isinstance(found, bool) else found

    def surrounds(self, points: Points) -> Array:
        """Whether points, as flat arrays, keep the condition by more than rounding."""
        # Less tolerant than g, which must see a point that barely passes as on the boundary.
        decisions = readings.decide(self._condition, self._parameters, points, self.rounding / 4)
        inside = readings.replay(self._condition, decisions, self._parameters, points)
        for nudge in self.nudges:
            inside = inside & self.holds([x + d for x, d in zip(points, nudge, strict=True)])
        return inside

    def samples(self, shares: Array) -> list[Array]:
        """The points of the closed domain that lie at these shares of each side."""
        mesh = np.meshgrid(*(lo + shares * (hi - lo) for lo, hi in self.bounds), indexing="ij")
        inside = self.contains(mesh)
        return [axis[inside] for axis in mesh]

    @functools.cached_property
    def level(self) -> Callable[[Points], Array]:
        """A continuous function that is positive just where the condition holds."""
        lattice = np.ix_(*(np.linspace(lo, hi, 12) for lo, hi in self.bounds))
        return readings.as_level(self._condition, self._parameters, lattice)


class Unfolded(Domain):
    """The domain continued beyond the faces of its box: mirrored, or repeated if periodic."""

    def __init__(self, domain: Domain) -> None:
        vars(self).update(vars(domain))
        vars(self).pop("level", None)
        self._original = domain

    def folded(self, points: Points) -> list[Array]:
        """The points of the box that these stand for."""
        result = []
        for axis, (x, (lo, hi)) in enumerate(zip(points, self.bounds.tolist(), strict=True)):
            if axis in self.periodic:
                result.append(x + (hi - lo) * ((x < lo) * 1.0 - (x > hi)))
            else:
                result.append(2 * np.clip(x, lo, hi) - x)
        return result

    def holds(self, points: Points, as_written: bool = False) -> Array:
        return self._original.holds(self._off_the_faces(points), as_written)

    def surrounds(self, points: Points) -> Array:
        return self._original.surrounds(self._off_the_faces(points))

    @functools.cached_property
    def level(self) -> Callable[[Points], Array]:
        return lambda points: self._original.level(self._off_the_faces(points))

    def _off_the_faces(self, points: Points) -> list[Array]:
        """A condition that only repeats a face of the box must not close it."""
        inner = self.bounds + 8 * self.rounding * np.array([1, -1])
        return [
            np.clip(x, lo, hi)
            for x, (lo, hi) in zip(self.folded(points), inner.tolist(), strict=True)
        ]
