"""Generated conditions, read with other meanings for NumPy's comparisons.

A module spells each comparison as a call, such as `numpy.less(a, b)`. Running the same code
with a stand-in for `numpy` gives it a tolerance, or turns it into a distance.
"""

import functools
import itertools
from collections.abc import Callable, Collection
from types import FunctionType
from typing import Any

import numpy as np

from codegen.runtime.arrays import Array, Points, as_real

_COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
_JUMPING = {*_COMPARISONS, "heaviside", "sign", "floor", "ceil", "mod"}
_KINKED = {"maximum", "minimum", "abs"}
_CONNECTIVES = {"logical_and": np.minimum, "logical_or": np.maximum}  # on level-set functions
_ENTIRE = {"numpy", "sin", "cos", "exp", "sinh", "cosh", "pi", "e"}
_FEW_ULP = 8 * float(np.finfo(float).eps)  # what evaluating a short formula loses


class _StandIn:
    """For a module's `numpy`. Calls of the `names` go to `handle`, with the name first."""

    def __init__(self, library: Any, names: Collection[str], handle: Callable[..., Any]) -> None:
        self._library, self._names, self._handle = library, names, handle

    def __getattr__(self, name: str) -> Any:
        return (
            functools.partial(self._handle, name)
            if name in self._names
            else getattr(self._library, name)
        )


def _call(
    function: Any, names: Collection[str], handle: Callable[..., Any], *arguments: Any
) -> Any:
    stand_in = _StandIn(function.__globals__["numpy"], names, handle)
    with np.errstate(all="ignore"):
        return FunctionType(function.__code__, function.__globals__ | {"numpy": stand_in})(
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
    return [np.broadcast_to(d, cloud[0].shape)[0] for d in _decisions(function, parameters, cloud)]


def decide_in_time(function: Any, parameters: Array, leeway: float, *arguments: Any) -> list[Array]:
    """The same where it is the time, the last parameter, that is known only so well."""
    times = parameters[-1] + leeway * np.array([[0], [1], [-1]])
    decisions = _decisions(function, [*parameters[:-1], times], *arguments)
    return [taken[0] if taken.ndim == 2 else taken for taken in decisions]


def _decisions(function: Any, *arguments: Any) -> list[Array]:
    """Arrays are [move, point], and the first move is none. NaN decides nothing."""
    decisions = []

    def decided(name: str, a: Any, *rest: Any) -> Any:
        if name in _COMPARISONS:
            taken = getattr(np, name)(gap := _gap(a, *rest), 0)
        elif name in ("heaviside", "sign"):
            taken = getattr(np, name)(gap := _gap(a, 0), *rest)
        else:  # for mod, the decision is the whole number of periods
            x = a / rest[0] if rest else a
            gap = _gap(x, np.rint(x))
            taken = (np.floor if rest else getattr(np, name))(np.rint(x) + np.sign(gap) / 2)
        decisions.append(np.where(np.isnan(gap), np.nan, taken))
        return a - taken * rest[0] if name == "mod" else taken

    _call(function, _JUMPING, decided, *arguments)
    return decisions


def _gap(a: Any, b: Any) -> Any:
    """a - b, which is zero if rounding could explain it."""
    gap = as_real(np.where(a == b, 0.0, np.subtract(a, b)))
    if gap.ndim < 2:
        return gap
    # Of two opposite moves, one may cross a jump or leave the formula's domain.
    ahead, behind = np.split(np.abs(gap[1:] - gap[0]), 2)
    doubt = np.nansum(np.fmin(ahead, behind), axis=0) + _FEW_ULP * np.abs(a + 0 * gap)[0]
    return np.where(np.isfinite(gap[0]) & (np.abs(gap[0]) <= doubt), 0.0, gap)


def replay(function: Any, decisions: list[Array], *arguments: Any) -> Any:
    """Call a function, in whichever arithmetic it has, with those decisions."""
    remaining, library = iter(decisions), function.__globals__["numpy"]

    def replayed(name: str, a: Any, *rest: Any) -> Any:
        taken = next(remaining)
        value = a - taken * rest[0] if name == "mod" else taken
        value = np.where(np.isnan(taken), getattr(library, name)(a, *rest), value)
        return value.astype(bool) if name in _COMPARISONS else value

    return _call(function, _JUMPING, replayed, *arguments)


def switches(function: Any, parameters: Array, points: Points, kinks: bool) -> list[Array]:
    """For each comparison or rounding that holds x, a function that changes sign where it turns."""
    found = []

    def watched(name: str, a: Any, *rest: Any) -> Any:
        if name in (*_COMPARISONS, "maximum", "minimum"):
            found.append(np.subtract(a, *rest))
        elif name in ("heaviside", "sign", "abs"):
            found.append(a)
        else:
            found.append(np.sin(np.pi * a / (rest[0] if rest else 1)))
        return getattr(np, name)(a, *rest)

    _call(function, _JUMPING | _KINKED if kinks else _JUMPING, watched, parameters, points)
    return [np.broadcast_to(as_real(s), points[0].shape) for s in found if np.ndim(s)]


def as_level(condition: Any, parameters: Array, survey: Points) -> Callable[[Points], Array]:
    """A level-set function: continuous, and positive just where the condition holds.

    Each inequality is measured against its own spread over the `survey`, so that none hides
    another by its units.
    """
    sizes: list[float] = []

    def level(points: Points) -> Array:
        numbers = itertools.count()

        def excess(name: str, a: Any, b: Any) -> Any:
            if name in _CONNECTIVES:
                return _CONNECTIVES[name](a, b)
            gap = np.subtract(np.real(a), np.real(b)) * (-1 if name.startswith("less") else 1)
            if (number := next(numbers)) == len(sizes):
                finite = np.abs(gap[np.isfinite(gap)])
                sizes.append((float(np.median(finite)) if finite.size else 0.0) or 1.0)
            return np.where(np.isnan(gap), -1.0, gap / sizes[number])

        values = _call(condition, {*_COMPARISONS[:4], *_CONNECTIVES}, excess, parameters, points)
        return np.broadcast_to(values, np.broadcast_shapes(*map(np.shape, points)))

    level(survey)
    return level
