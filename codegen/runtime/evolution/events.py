"""Finding what one datum does in time, by bisecting the run until nothing can be hidden.

A step sees the data only at its end. So the formula is asked beforehand for its *dates*, on which
it changes branch everywhere at once, and for the longest step that still shows what it does
between them. Times here rise: each is t times the run's direction.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.evolution.enclosures import Enclosure, Trace, follow
from codegen.runtime.evolution.intervals import Interval
from codegen.runtime.grid.lattice import Lattice
from codegen.runtime.problem.equation import Equation

MOST_EVENTS = 100_000  # daily fixings for a century are a third of that
_ROUNDING = 4 * float(np.finfo(float).eps)  # what a few operations on t lose
_SAMPLES = 9  # in an interval: a wave that they alias is too steep to pass for what they show
_NEGLIGIBLE = 1e-4  # of a datum's mean change, and of a hundredth of its size
_CELLS_AT_ONCE = 8  # that an edge may cross in one interval, in which its speed is taken as even
_BATCH = 30_000  # nodes times intervals, so that the arrays stay in cache


class Sites(NamedTuple):
    """Where a datum is read, and for each point some `neighbours`, about a cell away."""

    points: Array  # [axis, point]
    neighbours: Callable[[], Sequence[Array]]

    def some(self, which: Any) -> "Sites":
        """Those at this index."""
        return Sites(self.points[:, which], lambda: [n[:, which] for n in self.neighbours()])


class Course(NamedTuple):
    """`dates` are [earliest or latest, date]. The rest run over intervals that fill the run."""

    dates: Array
    starts: Array
    longest: Array  # step
    changes: Array  # whether the datum does
    leaps: Array  # whether it jumps at some nodes, as an edge passes them


class _Reading(NamedTuple):
    """Of one part of a formula over some intervals. Each is the greatest over the nodes."""

    shown: Array  # the range of the samples
    bend: Array  # their second difference, away from jumps
    width: Array  # of the enclosure of the values
    doubt: Array  # that of the slopes, times the interval's length
    size: Array
    steepness: Array
    leap: Array  # a change between samples that no slope explains


class Survey:
    """Of the generated function `name`, which is given the `others` after its points."""

    def __init__(
        self, equation: Equation, name: str, label: str, others: Sequence[Any], grid: Lattice
    ) -> None:
        self._equation, self._name, self._label = equation, name, label
        self._others, self._grid = others, grid
        self._span = equation.direction * np.array(equation.span)
        self._nowhere = Sites(np.zeros((equation.dimension, 0)), list)
        self._scales: Any = 0.0

    def course(self, sites: Sites) -> Course | None:
        """None if the function does not hold t. Refuses one that does too much."""
        whole = self._span[:, None]
        trace = self._follow(whole, 3, self._nowhere.points)
        if not trace.parts:
            return None
        dates = merged(self._bisect(whole, self._has_no_date)[1])
        between = np.r_[self._span[0], dates.T.ravel(), self._span[1]].reshape(-1, 2).T
        between = between[:, between[0] < between[1]]
        if trace.is_separable:
            sites = self._nowhere
        elif self._grid.total(sites.points.shape[1]) > 12:  # a few points make a refusal quick
            few = sites.some(slice(None, None, 1 + sites.points.shape[1] // 3))
            self._bisect(between, lambda ends: self._judge(ends, few))
            self._scales = 0.0
        found, more = self._bisect(between, lambda ends: self._judge(ends, sites))
        starts, longest, changes, leaps = found[:, found[0].argsort()]
        return Course(merged(np.hstack([dates, more])), starts, longest, changes > 0, leaps > 0)

    def _bisect(self, ends: Array, judge: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Halve intervals [end, interval] until the judge is content.

        Its first row is 0 for that, 1 to go on, and 2 for a date. Returns the starts of those that
        passed above its other rows, and the dates.
        """
        passed, dates, count = [], [], 0
        while ends.size:
            if ends.shape[1] + count > 4 * MOST_EVENTS:
                raise self._refusal()
            with np.errstate(all="ignore"):
                verdict, *rows = judge(ends)
            resolution = _ROUNDING * np.maximum(np.abs(ends).max(0), 1e-9 * np.ptp(self._span))
            is_date = (verdict == 2) | ((verdict == 1) & (ends[1] - ends[0] <= resolution / 2))
            passed.append(np.array([ends[0], *rows])[:, verdict == 0])
            count += passed[-1].shape[1] * bool(rows)
            margin = np.maximum(ends[1] - ends[0], resolution) * np.array([[-1], [1]])
            dates.append((ends + margin)[:, is_date])
            start, stop = ends[:, (verdict == 1) & ~is_date]
            middle = (start + stop) / 2
            ends = np.array([np.r_[start, middle], np.r_[middle, stop]])
        if merged(np.hstack(dates)).shape[1] > MOST_EVENTS:
            raise self._refusal()
        return np.hstack(passed), np.hstack(dates)

    def _refusal(self) -> ProblemError:
        return ProblemError(
            f"{self._equation.formula(self._name, self._label)} switches or swings more than "
            f"{MOST_EVENTS} times in this run, and each would need steps of its own. Shorten the "
            "time, or put in its mean over many swings.",
            self._label,
        )

    def _follow(self, ends: Array, samples: int, points: Array) -> Trace:
        times = np.linspace(ends[0], ends[1], samples)
        # A lone point would pass for a number.
        points = points.repeat(2, axis=1) if points.shape[1] == 1 else points
        return follow(self._equation, self._name, times, list(points), *self._others)

    def _has_no_date(self, ends: Array) -> Array:
        trace = self._follow(ends, 3, self._nowhere.points)
        return _dated(trace, ends[1] - ends[0])[None]

    def _judge(self, ends: Array, sites: Sites) -> Array:
        """Whether the samples show all that the enclosures allow; the longest step; and so on."""
        count = max(1, _BATCH // max(1, int(self._grid.greatest(sites.points.shape[1]))))
        batches = [
            self._read(ends[:, k : k + count], sites) for k in range(0, ends.shape[1], count)
        ]
        found = np.concatenate(batches, axis=-1)
        if sites is not self._nowhere:
            found = self._grid.merged(np.maximum.reduce, found)
        (verdict, cells), length = found[:2], ends[1] - ends[0]
        seen = _Reading(*found[2:].reshape(len(_Reading._fields), -1, length.size))

        # By the mean in time, so that a tall, short pulse does not hide a low, long one.
        weighed = np.maximum(seen.shown, seen.size / 100) * length / np.ptp(self._span)
        self._scales = np.maximum(self._scales, weighed.max(axis=1, keepdims=True))
        slack = _NEGLIGIBLE * self._scales + 16 * _ROUNDING * seen.size
        steps, room = _SAMPLES - 1, seen.shown + slack
        is_smooth = seen.bend <= seen.shown / 4 + slack
        # A parabola's doubt is steps² times its bend. Twice that is allowed.
        is_shown = is_smooth & (seen.doubt <= 2 * steps**2 * seen.bend + room)
        is_idle = seen.width <= slack
        is_plain = (is_shown | is_idle).all(axis=0) & (cells <= _CELLS_AT_ONCE)
        # A step may be so long that the change of slope alone could make up what is shown.
        by_bend = np.where(is_idle | (seen.bend <= slack / 1e4), np.inf, room / seen.bend)
        longest = length * np.minimum(by_bend.min(axis=0) / steps**2, 0.5 / cells)
        changes, leaps = (seen.steepness > 0).any(axis=0), (seen.leap > slack).any(axis=0)
        return np.array([np.where(verdict, verdict, ~is_plain), longest, changes, leaps])

    def _read(self, ends: Array, sites: Sites) -> Array:
        """Rows: the verdict on dates, the cells that an edge crosses, and the parts' readings."""
        trace, length = self._follow(ends, _SAMPLES, sites.points), ends[1] - ends[0]
        cells = np.zeros(length.size)
        moving = [k for k, switch in enumerate(trace.jumps) if switch.scope]
        if moving and sites.points.size:
            middle = np.array([ends.mean(axis=0)] * 2)
            others = [self._follow(middle, 2, points).jumps for points in sites.neighbours()]
            for k in moving:
                crossed = _cells_crossed(trace.jumps[k], [other[k] for other in others], length)
                cells = np.maximum(cells, crossed)
        readings = np.array([_reading(part, length) for part in trace.parts])
        return np.vstack([_dated(trace, length), cells, *readings.swapaxes(0, 1)])


def merged(dates: Array) -> Array:
    """In order, with those that overlap made one."""
    earliest, latest = dates[:, dates[0].argsort()]
    latest = np.maximum.accumulate(latest)
    is_apart = earliest[1:] > latest[:-1]
    return np.array(
        [np.r_[earliest[:1], earliest[1:][is_apart]], np.r_[latest[:-1][is_apart], latest[-1:]]]
    )


def _greatest(values: Any, length: Array) -> Array:
    """For each interval, over the members, samples and nodes that have a value."""
    shape = np.broadcast_shapes(np.shape(values), (1, 1, length.size, 1))
    return np.fmax.reduce(np.broadcast_to(values, shape), axis=(0, 1, 3), initial=0.0)


def _reading(part: Enclosure, length: Array) -> list[Array]:
    samples = np.where(np.isfinite(part.samples), np.real(part.samples), np.nan)
    rises, steepness = np.diff(samples, axis=1), part.slope.magnitude * length[:, None]
    leap = np.abs(np.diff(np.real(part.samples), axis=1)) - 2 * steepness / (_SAMPLES - 1)
    reading = _Reading(
        (np.fmax.reduce(samples, axis=1) - np.fmin.reduce(samples, axis=1))[:, None],
        np.abs(np.diff(rises, axis=1)) * ~(part.may_jump & bool(part.scope)),
        part.value.width,
        part.slope.width * length[:, None],
        np.where(np.isfinite(part.size), part.size, 0),
        steepness,
        leap * part.may_jump,
    )
    return [_greatest(values, length) for values in reading]


def _reach(switch: Enclosure, length: Array) -> tuple[Interval, Array]:
    """A switch's values, narrowed by the mean value theorem, and how far it moves."""
    movement = switch.slope.magnitude * length[:, None]
    middle = np.real(switch.samples[:, [switch.samples.shape[1] // 2]])
    radius = np.where(
        switch.may_jump, np.inf, movement / 2 + _ROUNDING * switch.size.max(axis=1, keepdims=True)
    )
    low, high = switch.value.low, switch.value.high
    return Interval(np.fmax(low, middle - radius), np.fmin(high, middle + radius)), movement


def _dated(trace: Trace, length: Array) -> Array:
    """1 where a switch in t alone may pass through 0, and 2 if rounding hides just where."""
    may_turn, can_tell = np.zeros((2, length.size), bool)
    for switch in (switch for switch in trace.jumps + trace.kinks if not switch.scope):
        values, movement = _reach(switch, length)
        turns = (values.low <= 0) & (values.high >= 0) & (movement > 0)
        may_turn |= _greatest(turns, length) > 0
        can_tell |= _greatest(turns & (movement > _ROUNDING / 4 * switch.size), length) > 0
    return may_turn * (2.0 - can_tell)


def _cells_crossed(switch: Enclosure, beside: list[Enclosure], length: Array) -> Array:
    """How far the edge moves that is this switch's zero, by the switch's change over one cell."""
    values, movement = _reach(switch, length)
    middle = np.real(switch.samples[:, [_SAMPLES // 2]])
    by_cell: Any = 0.0
    for other in beside:
        by_cell = np.fmax(by_cell, np.abs(np.real(other.samples[:, :1]) - middle))
    is_near = (values.low <= by_cell) & (values.high >= -by_cell)
    return _greatest(np.where(is_near, movement / by_cell, 0), length)
