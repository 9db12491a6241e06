"""Generated conditions, read with other meanings for NumPy's comparisons.

A module spells each comparison as a call, such as `numpy.less(a, b)`. Running the same code
with a stand-in for `numpy` gives it a tolerance, or turns it into a distance.
"""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from codegen.runtime.arrays import Array, Points, as_real

_COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
_JUMPING = {*_COMPARISONS, "heaviside", "sign", "floor", "ceil", "mod"}
_KINKED = {"maximum", "minimum", "abs"}
_ENTIRE = {"numpy", "sin", "cos", "exp", "sinh", "cosh", "pi", "e"}
_FEW_ULP = 8 * float(np.finfo(float).eps)


class _StandIn:
    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)

    def call(self, function: Any, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return FunctionType(function.__code__, function.__globals__ | {"numpy": self})(
                *arguments
            )


def has_branches(function: Any, kinks: bool = False) -> bool:
    """Whether a generated function compares anything or rounds it, or if asked, has a kink."""
    return not (_JUMPING | _KINKED if kinks else _JUMPING).isdisjoint(function.__code__.co_names)


def is_entire(function: Any) -> bool:
    """Whether a generated function calls nothing that has a jump or a branch cut."""
    return _ENTIRE.issuperset(function.__code__.co_names)


def decide(function: Any, parameters: Array, points: Points, rounding: float) -> list[Array]:
    """The side that each comparison or rounding takes, at points known to within `rounding`.

    Two values are equal if moving the point that far could make them so.
    """
    if not has_branches(function):
        return []
    moves = 4 * rounding * np.eye(len(points))
    moves = np.vstack([0 * moves[0], moves, -moves])
    cloud = [axis + move[:, None] for axis, move in zip(points, moves.T, strict=True)]
    reading = _Deciding()
    reading.call(function, parameters, cloud)
    return [np.broadcast_to(taken, cloud[0].shape)[0] for taken in reading.decisions]


def decide_in_time(function: Any, parameters: Array, leeway: float, *arguments: Any) -> list[Array]:
    """The same where it is the time, the last parameter, that is known only so well."""
    reading = _Deciding()
    times = parameters[-1] + leeway * np.array([[0], [1], [-1]])
    reading.call(function, [*parameters[:-1], times], *arguments)
    return [taken[0] if taken.ndim == 2 else taken for taken in reading.decisions]


def replay(function: Any, decisions: list[Array], *arguments: Any) -> Any:
    """Call a function, in whichever arithmetic it has, with those decisions."""
    return _Replaying(function.__globals__["numpy"], decisions).call(function, *arguments)


def switches(function: Any, parameters: Array, points: Points, kinks: bool) -> list[Array]:
    """For each comparison or rounding that holds x, a function that changes sign where it turns."""
    reading = _Switching(_JUMPING | _KINKED if kinks else _JUMPING)
    reading.call(function, parameters, points)
    return [np.broadcast_to(as_real(s), points[0].shape) for s in reading.switches if np.ndim(s)]


class _Switching(_StandIn):
    def __init__(self, watched: set[str]) -> None:
        self._watched = watched
        self.switches: list[Array] = []

    def __getattr__(self, name: str) -> Any:
        def watched(a: Any, *rest: Any) -> Any:
            if name in (*_COMPARISONS, "maximum", "minimum"):
                self.switches.append(np.subtract(a, *rest))
            elif name in ("heaviside", "sign", "abs"):
                self.switches.append(a)
            else:
                self.switches.append(np.sin(np.pi * a / (rest[0] if rest else 1)))
            return getattr(np, name)(a, *rest)

        return watched if name in self._watched else getattr(np, name)


class _Deciding(_StandIn):
    """Arrays are [move, point], and the first move is none. NaN decides nothing."""

    def __init__(self) -> None:
        self.decisions: list[Array] = []

    def __getattr__(self, name: str) -> Any:
        function = getattr(np, name)
        if name not in _JUMPING:
            return function

        def decided(a: Any, *rest: Any) -> Any:
            if name in _COMPARISONS:
                gap = self._gap(a, *rest)
                taken = function(gap, 0)
            elif name in ("heaviside", "sign"):
                gap = self._gap(a, 0)
                taken = function(gap, *rest)
            else:  # for mod, the decision is the whole number of periods
                x = a / rest[0] if rest else a
                gap = self._gap(x, np.rint(x))
                taken = (np.floor if rest else function)(np.rint(x) + np.sign(gap) / 2)
            self.decisions.append(np.where(np.isnan(gap), np.nan, taken))
            return a - taken * rest[0] if name == "mod" else taken

        return decided

    @staticmethod
    def _gap(a: Any, b: Any) -> Any:
        """a - b, which is zero if rounding could explain it."""
        gap = as_real(np.where(a == b, 0.0, np.subtract(a, b)))
        if gap.ndim < 2:
            return gap
        # Of two opposite moves, one may cross a jump or leave the formula's domain.
        ahead, behind = np.split(np.abs(gap[1:] - gap[0]), 2)
        doubt = np.nansum(np.fmin(ahead, behind), axis=0) + _FEW_ULP * np.abs(a + 0 * gap)[0]
        return np.where(np.isfinite(gap[0]) & (np.abs(gap[0]) <= doubt), 0.0, gap)


class _Replaying(_StandIn):
    def __init__(self, library: Any, decisions: list[Array]) -> None:
        self._library, self._decisions = library, iter(decisions)

    def __getattr__(self, name: str) -> Any:
        function = getattr(self._library, name)
        if name not in _JUMPING:
            return function

        def replayed(a: Any, *rest: Any) -> Any:
            taken = next(self._decisions)
            value = a - taken * rest[0] if name == "mod" else taken
            value = np.where(np.isnan(taken), function(a, *rest), value)
            return value.astype(bool) if name in _COMPARISONS else value

        return replayed


def as_level(condition: Any, parameters: Array, survey: Points) -> Callable[[Points], Array]:
    """A continuous function that is positive where the condition holds, and negative elsewhere.

    Each inequality is measured against its own spread over the `survey`, so that none hides
    another by its units.
    """
    sizes: list[float] = []
    _Level(sizes).call(condition, parameters, survey)

    def level(points: Points) -> Array:
        values = _Level(sizes).call(condition, parameters, points)
        return np.broadcast_to(values, np.broadcast_shapes(*map(np.shape, points)))

    return level


class _Level(_StandIn):
    logical_and, logical_or = np.minimum, np.maximum

    def __init__(self, sizes: list[float]) -> None:
        self._sizes, self._count = sizes, 0
        self.greater = self.greater_equal = self._excess
        self.less = self.less_equal = functools.partial(self._excess, sign=-1)

    def _excess(self, a: Any, b: Any, sign: int = 1) -> Any:
        excess = sign * np.subtract(np.real(a), np.real(b))
        if self._count == len(self._sizes):
            finite = np.abs(excess[np.isfinite(excess)])
            self._sizes.append((float(np.median(finite)) if finite.size else 0.0) or 1.0)
        self._count += 1
        return np.where(np.isnan(excess), -1.0, excess / self._sizes[self._count - 1])
