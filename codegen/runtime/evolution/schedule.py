"""Where the steps of a run must land, and how long they may be, for all the data together."""

import bisect
import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from codegen.runtime.arrays import Array, as_real, leaves
from codegen.runtime.data.obstacles import SIDES
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.evolution.enclosures import ANY_SOLUTION
from codegen.runtime.evolution.events import Course, Sites, Survey, merged
from codegen.runtime.operators.members import sampled_controls
from codegen.runtime.problem.description import LAWS
from codegen.runtime.problem.equation import Equation

_CONTROL_SAMPLES = 5  # the ends and a few between: members nearly always switch together
_DATES_LOOKED_AT = 20  # for a datum that differs on the date alone


class Date(NamedTuple):
    """A time at which a datum may change branch. It is known to within the `leeway`."""

    time: float
    leeway: float


class Stretch(NamedTuple):
    """From one date to the next. Both sets name arguments of `Problem`, and their functions."""

    start: Date
    stop: Date
    switched: frozenset[str]  # at its start
    changing: frozenset[str]  # within it

    def inside(self, time: float) -> float:
        """The nearest time at which the data are this stretch's own."""
        return min(
            max(time, self.start.time + self.start.leeway), self.stop.time - self.stop.leeway
        )


class _Source(NamedTuple):
    """A generated function that the steps read."""

    equation: Equation
    name: str
    argument: str
    is_on_boundary: bool = False


class Schedule:
    """Times here rise: each is t times the run's direction."""

    def __init__(self, discrete: Discretisation) -> None:
        self._discrete, self._courses = discrete, dict[_Source, Course]()
        equation = discrete.equation
        for source in _sources(discrete):
            survey = Survey(
                *source[:3], _others(source, ANY_SOLUTION, (-1, 1, 1, 1)), discrete.grid
            )
            if course := survey.course(self._rim if source.is_on_boundary else self._nodes):
                self._courses[source] = course
        courses = self._courses.values()
        start, end = equation.direction * np.array(equation.span)
        dates = merged(np.hstack([[[start, end]] * 2, *(course.dates for course in courses)]))
        times = dates.mean(axis=0)
        times[[0, -1]] = start, end
        self._times, self._leeways = times, np.abs(dates - times).max(axis=0)

        starts = np.unique(np.concatenate([[start], *(course.starts for course in courses)]))
        longest, leaps = np.full(starts.size, np.inf), np.zeros(starts.size, bool)
        for course in courses:
            index = (course.starts.searchsorted(starts, "right") - 1).clip(0)
            longest, leaps = np.minimum(longest, course.longest[index]), leaps | course.leaps[index]
        self._starts, self._longest, self._leaps = starts.tolist(), longest.tolist(), leaps.tolist()
        self.has_leaping_obstacle = any(
            course.leaps.any() for source, course in self._courses.items() if source.name in SIDES
        )
        self.is_idle = not courses

    def stretches(self, now: float) -> Iterator[Stretch]:
        """Those that are not over by then."""
        first = int((self._times - self._leeways).searchsorted(now, "right")) - 1
        for k in range(min(max(first, 0), self._times.size - 2), self._times.size - 1):
            start, stop = (
                Date(*map(float, (self._times[j], self._leeways[j]))) for j in (k, k + 1)
            )
            switched, changing = set[str](), set[str]()
            for source, course in self._courses.items():
                # The intervals that begin in the stretch, and the one in which it begins.
                ends = start.time + start.leeway, stop.time - stop.leeway
                low, high = course.starts.searchsorted(ends, "right")
                if course.changes[max(low - 1, 0) : high].any():
                    changing |= {source.name, source.argument}
                if _has_date(course, start):
                    switched |= {source.name, source.argument}
            yield Stretch(start, stop, frozenset(switched), frozenset(changing))

    def longest(self, now: float, wanted: float, share: float = 1.0) -> float:
        """The step from `now`: `wanted`, or that share of the longest that hides nothing."""
        k = max(bisect.bisect(self._starts, now) - 1, 0)
        while k < len(self._starts) and self._starts[k] - now < wanted:
            wanted = min(wanted, max(share * self._longest[k], self._starts[k] - now))
            k += 1
        return wanted

    def is_leaping(self, now: float, length: float = 0.0) -> bool:
        """Whether an edge is passing nodes in that time, at each of which a datum jumps."""
        first, last = (bisect.bisect(self._starts, time) for time in (now, now + length))
        return any(self._leaps[max(first - 1, 0) : last])

    def warnings(self) -> list[str]:
        """For data that differ at one instant alone. Only an obstacle can act in no time."""
        found = []
        for source, course in self._courses.items():
            is_exempt = source.name in (*SIDES, "control_sets")  # which takes no points
            for earliest, latest in () if is_exempt else course.dates.T[:_DATES_LOOKED_AT]:
                if self._discrete.grid.anywhere(self._stands_out(source, earliest, latest)):
                    digits = -math.ceil(math.log10(latest - earliest)) - 1
                    equation, time = source.equation, round((earliest + latest) / 2, digits)
                    found.append(
                        f"{equation.formula(source.name, source.argument)} differs at the instant "
                        f"{equation.about.time} = {equation.direction * time + 0.0:.10g} alone, "
                        "which has no effect on u. Let it last for a while; only an obstacle can "
                        "act at once."
                    )
                    break
        return found

    def _stands_out(self, source: _Source, earliest: float, latest: float) -> bool:
        equation, others = source.equation, _others(source, np.ones(1), None)
        points = list((self._rim if source.is_on_boundary else self._nodes).points)
        middle, leeway = (earliest + latest) / 2, (latest - earliest) / 2

        def values(time: float, leeway: float = 0.0) -> Array:
            then = equation.at(equation.direction * time, leeway)
            found = leaves(then.on_the_date(source.name, points, *others))
            return np.array([np.broadcast_to(as_real(v), points[0].shape) for v in found])

        before, on, after = values(earliest), values(middle, leeway), values(latest)
        far = [values(middle + k * 1e6 * leeway) for k in (-1, 1)]
        with np.errstate(invalid="ignore"):
            drift = np.abs(far[0] - before) + np.abs(far[1] - after) + 1e-12 * np.abs(on)
            beyond = np.maximum(on - np.maximum(before, after), np.minimum(before, after) - on)
            return bool((beyond > 1e3 * drift).any())

    @functools.cached_property
    def _nodes(self) -> Sites:
        points, spacings = np.array(self._discrete.space.points), self._discrete.grid.spacings
        moves = np.vstack([np.diag(spacings), -np.diag(spacings)])[..., None]
        return Sites(points, lambda: [points + move for move in moves])

    @functools.cached_property
    def _rim(self) -> Sites:
        """A point's neighbours are on the boundary too, so an edge may have no cell to cross."""
        discrete = self._discrete
        points = np.unique(discrete.boundary.every_point(), axis=1)

        @functools.cache
        def neighbours() -> list[Array]:
            from scipy.spatial import KDTree

            cells, ranks = points.T / discrete.grid.spacings, range(2, 4 * len(points))
            index = KDTree(cells).query(cells, list(ranks), distance_upper_bound=1.5)[1].T
            return [points[:, np.where(k < len(cells), k, range(len(cells)))] for k in index]

        return Sites(points, neighbours)


def _has_date(course: Course, date: Date) -> bool:
    k = course.dates[1].searchsorted(date.time - date.leeway)
    return bool(k < course.dates.shape[1] and course.dates[0, k] <= date.time + date.leeway)


def _sources(discrete: Discretisation) -> Iterator[_Source]:
    """A derived f does what `exact` does, and is spared: its terms may cancel."""
    equation, about = discrete.equation, discrete.equation.about
    is_f_read = "f" not in discrete.arrays
    inside = {"f": "f"} if is_f_read and not about.f_is_derived else {}
    inside |= {"exact": "exact"} if is_f_read and about.f_is_derived else {}
    inside |= {name: name for name in SIDES} | {f"{law}_law": law for law in about.named(*LAWS)}
    inside |= {f"layers_{axis}": "parts" for axis in range(equation.dimension)}
    inside |= dict.fromkeys(("theta", "theta_positive", "theta_negative"), "theta")
    rim = {} if "g" in discrete.arrays else {"g": "g"}
    rim |= {"exact": "exact"} if equation.has("gradient") else {}
    for k in range(len(about.geometry.parts)):
        rim |= {"in_parts": "parts", f"part_{k}": "boundary", f"part_{k}_rate": "boundary"}
        rim[f"part_{k}_direction"] = "parts"
    found = [_Source(equation, *names) for names in inside.items()]
    found += [_Source(equation, *names, is_on_boundary=True) for names in rim.items()]
    for phase in equation.phases().values():
        own = "equation_inputs" if about.operator.is_quasilinear else "members"
        found += [_Source(phase, name, "F") for name in (own, "pucci", "control_sets")]
    return (source for source in found if about.changing and source.equation.has(source.name))


def _others(source: _Source, solution: Array, shape: tuple[int, ...] | None) -> list[Any]:
    """What the function takes after its points. With no `shape`, the controls are one member's."""
    code = source.equation.about.function(source.name).__code__
    takes = code.co_varnames[: code.co_argcount]
    if "controls" in takes:
        controls = sampled_controls(source.equation, _CONTROL_SAMPLES)
        return [[values.reshape(shape) if shape else values[0] for values in controls]]
    return [[solution]] * ("solution" in takes)
