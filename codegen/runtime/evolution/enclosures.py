"""All that a generated function can do over intervals of time.

The function is called with an `Enclosure` in place of t. NumPy hands each operation on it back to
this file, which bounds the result and its derivative in t, and notes every place where the formula
may change branch. Arrays are [member, sample, interval, node], as far as they vary along those.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from codegen.runtime.arrays import Array, leaves
from codegen.runtime.evolution.intervals import UNBOUNDED, Interval
from codegen.runtime.functions import special
from codegen.runtime.problem.equation import Equation

ANY_SOLUTION = np.zeros((0, 1, 1, 1, 1))  # for a law's u or |Du|. What holds it is left empty.
_ZERO, _ONE = Interval(0.0), Interval(1.0)


@dataclasses.dataclass
class Trace:
    """What one call has met. The lists' order depends on the formula alone."""

    spacing: Array  # of each interval's samples
    parts: list[Enclosure] = dataclasses.field(default_factory=list)  # through which t acts
    jumps: list[Enclosure] = dataclasses.field(default_factory=list)  # 0 where the formula jumps
    kinks: list[Enclosure] = dataclasses.field(default_factory=list)
    is_separable: bool = True  # a sum of products of functions of t and of x


@dataclasses.dataclass(eq=False)
class Enclosure(NDArrayOperatorsMixin):
    """A function of t. Its `slope` is that of its branches, and leaves out any jumps."""

    samples: Any  # at evenly spaced times
    value: Interval
    slope: Interval
    may_jump: Any = np.False_
    size: Any = None  # of the terms that were summed, which rounding is a share of
    trace: Trace | None = None  # None for what does not hold t

    def __post_init__(self) -> None:
        self.size = np.abs(self.samples) if self.size is None else self.size

    @property
    def scope(self) -> int:
        """0 for a function of t alone, 1 if it holds x, and 2 if it holds the solution."""
        shape = np.shape(self.samples)
        return 2 if len(shape) == ANY_SOLUTION.ndim else int(shape[-1:] not in ((), (1,)))

    def __array_ufunc__(self, function: Any, _method: str, *arguments: Any) -> Enclosure:
        return _apply(function, *arguments)

    def __array_function__(self, function: Any, _types: Any, arguments: Any, _: Any) -> Enclosure:
        if function is not np.select:
            return _apply(function, *arguments)
        conditions, choices, result = arguments
        for condition, choice in zip(conditions[::-1], choices[::-1], strict=True):
            result = np.where(condition, choice, result)
        return result


def follow(equation: Equation, name: str, times: Array, *arguments: Any) -> Trace:
    """A function, over the intervals that `times` [sample, interval] fill. They always rise."""
    function, sign = equation.about.function(name), equation.direction
    arguments = arguments[: function.__code__.co_argcount - 1]
    trace, samples = Trace((times[1] - times[0])[:, None]), sign * times[None, :, :, None]
    span = Interval.around(samples[:, :1], samples[:, -1:])
    time = Enclosure(samples, span, Interval(sign), trace=trace)
    with np.errstate(all="ignore"):
        lifted = FunctionType(function.__code__, function.__globals__ | {"special": _SPECIAL})
        results = leaves(lifted([*equation.values[:-1], time], *arguments))
    trace.parts += [found for found in results if isinstance(found, Enclosure)]
    for found in (trace.parts, trace.jumps, trace.kinks):
        found[:] = [entry for entry in found if entry.scope < 2]
    return trace


def _apply(function: Any, *arguments: Any) -> Any:
    if not (traces := [a.trace for a in arguments if isinstance(a, Enclosure) and a.trace]):
        return function(*arguments)
    samples = function(*(a.samples if isinstance(a, Enclosure) else a for a in arguments))
    operands, trace = [_lifted(a) for a in arguments if not isinstance(a, str)], traces[0]
    if np.result_type(samples).kind == "b":
        samples = samples * 1.0
    result = Enclosure(samples, _ZERO, _ZERO, trace=trace)
    # A factor in t alone is judged alone, since no node may see it: a source may lie between them.
    trace.parts += [a for a in operands if a.trace and a.scope < result.scope]
    name = getattr(function, "__name__", "")
    if result.scope == 2:
        return result
    trace.is_separable &= result.scope == 0 or name in _SEPARABLE or _is_scaling(name, operands)
    result.may_jump = functools.reduce(np.logical_or, (a.may_jump for a in operands))
    is_real = not any(np.iscomplexobj(a.samples) for a in (result, *operands))
    (_RULES.get(name, _by_samples) if is_real else _by_samples)(result, *operands)
    return result


def _is_scaling(name: str, operands: list[Enclosure]) -> bool:
    return name == "divide" and not (operands[1].trace and operands[1].scope)


def _lifted(value: Any) -> Enclosure:
    if isinstance(value, Enclosure):
        return value
    return Enclosure(value := value * 1.0, Interval(np.real(value)), _ZERO)


def _bare(operand: Enclosure) -> Any:
    """As it was before it was lifted."""
    return operand if operand.trace else operand.samples


# Each rule fills in the result, whose samples are known.


def _by_samples(result: Enclosure, *operands: Enclosure) -> None:
    """A special function is taken to have its features where its argument is of order 1."""
    assert result.trace
    for operand in (a for a in operands if a.trace):
        real = dataclasses.replace(operand, samples=np.real(operand.samples))
        result.trace.parts.append(np.arctan(real))
    result.samples = result.samples + np.zeros(operand.samples.shape)  # it may be a lone NaN
    values = np.real(result.samples)
    result.value = Interval(values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True))
    chords = np.diff(values, axis=1) / result.trace.spacing
    result.slope = Interval(chords.min(axis=1, keepdims=True), chords.max(axis=1, keepdims=True))
    result.trace.parts.append(dataclasses.replace(result, samples=values))


def _like(formula: Callable[..., Any]) -> Callable[..., None]:
    """The rule of a function that others can be made into."""

    def rule(result: Enclosure, *operands: Enclosure) -> None:
        same = formula(*map(_bare, operands))
        result.value, result.slope = same.value, same.slope
        result.may_jump, result.size = same.may_jump, same.size

    return rule


def _chain(value: Callable[[Interval], Interval], slope: Callable[[Interval], Interval]) -> Any:
    def rule(result: Enclosure, a: Enclosure) -> None:
        result.value, result.slope = value(a.value), slope(a.value) * a.slope

    return rule


def _monotone(function: Any, slope: Callable[[Interval], Interval]) -> Any:
    return _chain(lambda x: x.through(function), slope)


def _add(result: Enclosure, a: Enclosure, b: Enclosure) -> None:
    result.value, result.slope, result.size = a.value + b.value, a.slope + b.slope, a.size + b.size


def _subtract(result: Enclosure, a: Enclosure, b: Enclosure) -> None:
    result.value, result.slope, result.size = a.value - b.value, a.slope - b.slope, a.size + b.size


def _multiply(result: Enclosure, a: Enclosure, b: Enclosure) -> None:
    result.value, result.size = a.value * b.value, a.size * b.size
    slopes = [one.slope * other.value for one, other in ((a, b), (b, a)) if one.trace]
    result.slope = functools.reduce(Interval.__add__, slopes)
    # A factor that has overflowed throughout bounds nothing, as in exp(k t) / (1 + exp(k t))².
    if np.any(is_lost := np.maximum(abs(a.value).low, abs(b.value).low) >= UNBOUNDED):
        samples = np.moveaxis(np.nan_to_num(result.samples).clip(-UNBOUNDED, UNBOUNDED), 1, 0)
        result.value = Interval.around(*samples[:, :, None]).where(is_lost, result.value)
        result.slope = _ZERO.where(is_lost, result.slope)


def _power(result: Enclosure, a: Enclosure, b: Enclosure) -> None:
    if b.trace:
        _like(lambda a, b: np.exp(b * np.log(a)))(result, a, b)
    else:
        result.value = a.value**b.samples
        result.slope = b.value * a.value ** (b.samples - 1) * a.slope


def _choose(result: Enclosure, a: Enclosure, b: Enclosure, is_a: Any, is_b: Any) -> None:
    result.value = a.value.either(b.value, is_a, is_b)
    result.slope = a.slope.either(b.slope, is_a, is_b)


def _where(result: Enclosure, condition: Enclosure, a: Enclosure, b: Enclosure) -> None:
    is_a, is_b = np.greater(condition.value.low, 0), np.equal(condition.value.high, 0)
    _choose(result, a, b, is_a, is_b)
    result.may_jump = condition.may_jump | (a.may_jump & ~is_b) | (b.may_jump & ~is_a)


def _extremum(pick: Any, is_kink: bool = True) -> Callable[..., None]:
    def rule(result: Enclosure, a: Enclosure, b: Enclosure) -> None:
        if is_kink and result.trace:
            gap = _bare(a) - _bare(b)
            result.trace.kinks.append(gap)
            is_above, is_below = gap.value.low >= 0, gap.value.high <= 0
            _choose(result, a, b, *(is_above, is_below)[:: 1 if pick is np.maximum else -1])
        result.value = Interval(pick(a.value.low, b.value.low), pick(a.value.high, b.value.high))

    return rule


def _absolute(result: Enclosure, a: Enclosure) -> None:
    _like(lambda a: np.maximum(a, -a))(result, a)
    result.value = abs(a.value)


def _steps(result: Enclosure, switch: Enclosure, value: Interval) -> None:
    """A function that is constant but where the switch is 0."""
    assert result.trace
    result.trace.jumps.append(switch)
    result.value, result.may_jump = value, value.high > value.low


def _comparison(function: Any) -> Callable[..., None]:
    def rule(result: Enclosure, a: Enclosure, b: Enclosure) -> None:
        gap = _bare(a) - _bare(b)
        nearest = np.clip(0, gap.value.low, gap.value.high)
        outcomes = (function(x, 0) * 1.0 for x in (gap.value.low, nearest, gap.value.high))
        _steps(result, gap, Interval.around(*outcomes))

    return rule


def _sign(result: Enclosure, a: Enclosure) -> None:
    _steps(result, a, a.value.through(np.sign))


def _heaviside(result: Enclosure, a: Enclosure, at_zero: Enclosure) -> None:
    _steps(result, a, a.value.through(lambda x: np.heaviside(x, at_zero.value.low)))


def _floor(result: Enclosure, a: Enclosure) -> None:
    _steps(result, np.sin(np.pi * a), a.value.through(np.floor))
    assert result.trace
    result.trace.jumps[-1].size = np.pi * a.size


def _remainder(result: Enclosure, a: Enclosure, period: Enclosure) -> None:
    _like(lambda a, period: a - period * np.floor(a / period))(result, a, period)
    whole = Interval.around(0.0, period.value.low, period.value.high)
    result.value, result.size = whole.where(result.may_jump, result.value), a.size


_SEPARABLE = {"add", "subtract", "negative", "multiply", "where"}
_COMPARISONS = np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal
_QUARTER = Interval(np.pi / 2)
_RULES: dict[str, Callable[..., None]] = {
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "negative": _like(lambda a: a * -1.0),
    "divide": _like(lambda a, b: a * np.power(b, -1.0)),
    "power": _power,
    "sqrt": _like(lambda a: a**0.5),
    "hypot": _like(lambda a, b: (a**2 + b**2) ** 0.5),
    "exp": _monotone(np.exp, lambda x: x.through(np.exp)),
    "log": _monotone(lambda x: np.log(np.maximum(x, 0)), lambda x: x**-1),
    "arctan": _monotone(np.arctan, lambda x: (_ONE + x**2) ** -1),
    "tanh": _monotone(np.tanh, lambda x: _ONE - x.through(np.tanh) ** 2),
    "sinh": _monotone(np.sinh, lambda x: abs(x).through(np.cosh)),
    "cosh": _chain(lambda x: abs(x).through(np.cosh), lambda x: x.through(np.sinh)),
    "sin": _chain(Interval.sin, lambda x: (x + _QUARTER).sin()),
    "cos": _chain(lambda x: (x + _QUARTER).sin(), lambda x: -x.sin()),
    "tan": _like(lambda a: np.sin(a) / np.cos(a)),
    "absolute": _absolute,
    "maximum": _extremum(np.maximum),
    "minimum": _extremum(np.minimum),
    "where": _where,
    "sign": _sign,
    "heaviside": _heaviside,
    "floor": _floor,
    "ceil": _like(lambda a: -np.floor(-a)),
    "remainder": _remainder,
    **{function.__name__: _comparison(function) for function in _COMPARISONS},
    "logical_and": _extremum(np.minimum, is_kink=False),
    "logical_or": _extremum(np.maximum, is_kink=False),
    "logical_not": _like(lambda a: 1 - a),
    "logical_xor": _like(lambda a, b: (a * 1.0 - b) ** 2),
}
_SPECIAL = SimpleNamespace(
    **{name: functools.partial(_apply, function) for name, function in vars(special).items()}
)
