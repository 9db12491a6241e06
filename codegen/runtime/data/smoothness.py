"""Refusing an exact solution with a jump or a kink inside the domain, which has no f."""

import functools
import itertools

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, along, as_real
from codegen.runtime.problem.description import Description
from codegen.runtime.problem.equation import Equation

_CELLS = {1: 4096, 2: 128, 3: 24}  # some ten thousand points: a few milliseconds
_MOST_EDGES = 400  # that are bisected. A kink is a surface, and crosses many.
# Two distances across a suspect, as shares of the domain. A formula's own switch is found to
# rounding; near any other break, the formulas for the derivatives cancel too badly for that.
_AT_SWITCH, _ELSEWHERE = (1e-7, 1e-12), (1e-4, 1e-6)


def require_smooth_exact(equation: Equation) -> None:
    """Look on both sides of each place where the exact solution changes formula, or seems to."""
    if equation.has("jet"):
        _require_smooth(equation.about, tuple(equation.parameters.items()))


@functools.lru_cache(maxsize=64)
def _require_smooth(about: Description, parameters: tuple[tuple[str, float], ...]) -> None:
    equation = Equation(about, dict(parameters))
    if (survey := _Survey(equation)).inside.any():
        for axis in range(equation.dimension):
            for which in range(len(survey.switches)):
                survey.compare_sides(survey.crossings(which, axis), axis, _AT_SWITCH)
            survey.compare_sides(survey.hidden_breaks(axis), axis, _ELSEWHERE)


class _Survey:
    """The jet and the switches on a lattice that avoids round numbers, where formulas fail."""

    def __init__(self, equation: Equation) -> None:
        self._equation, self._sides = equation, equation.domain.sides
        self._cells = _CELLS[equation.dimension] // (
            4 if "jet" in equation.about.code.precise else 1
        )
        shares = (np.arange(self._cells) + 0.3183) / self._cells
        axes = equation.domain.bounds[:, :1] + self._sides[:, None] * shares
        self._nodes = np.array(np.meshgrid(*axes, indexing="ij"))
        self.inside = equation.domain.contains(list(self._nodes))
        self._jet = self._on_lattice("jet")
        self.switches = self._on_lattice("switches") if equation.has("switches") else np.zeros(0)
        parts = np.abs(self._jet[: 1 + equation.dimension, self.inside])
        self._sizes = np.where(np.isfinite(parts), parts, 0).sum(axis=1) / max(1, parts.shape[1])
        self._sizes[1:] = self._sizes[1:].max()

    def crossings(self, which: int, axis: int) -> Array:
        """Points between neighbours along `axis` at which a switch changes sign."""
        lower, upper = np.sign(_edges(self.switches[[which]], axis))[:, 0]
        edges = np.flatnonzero(np.abs(lower - upper) > 0)
        edges = edges[:: 1 + edges.size // _MOST_EDGES]
        points, step = _edges(self._nodes, axis)[0][:, edges], self._unit(axis) / self._cells
        for _ in range(52 if edges.size else 0):
            step = step / 2
            same = np.sign(self._at("switches", points + step)[which]) == lower[edges]
            points = np.where(same, points + step, points)
        return points

    def hidden_breaks(self, axis: int) -> Array:
        """Points across which u or Du changes by more than its derivative explains, as on a cut."""
        dimension = len(self._sides)
        pairs = list(itertools.combinations_with_replacement(range(dimension), 2))
        seconds = (pairs.index((min(axis, k), max(axis, k))) for k in range(dimension))
        slopes = [1 + axis, *(1 + dimension + second for second in seconds)]
        share = 1 / self._cells

        def unexplained(left: Array, right: Array) -> Array:
            with np.errstate(all="ignore"):
                explained = share * self._sides[axis] * (left + right)[slopes] / 2
                change = np.abs((right - left)[: 1 + dimension] - explained)
                return np.nan_to_num((change / (self._sizes[:, None] + 1e-300)).sum(axis=0))

        left, right = _edges(self._jet, axis)
        points = _edges(self._nodes, axis)[0]
        while True:
            doubts = unexplained(left, right)
            kept = np.flatnonzero(doubts > 1e-5)
            kept = kept[doubts[kept].argsort()[-_MOST_EDGES:]]
            points, left, right = points[:, kept], left[:, kept], right[:, kept]
            if not kept.size or share < _ELSEWHERE[1] / 100:
                return points
            share /= 2
            halfway = points + share * self._unit(axis)
            middle = self._at("jet", halfway)
            if share < _ELSEWHERE[1] / 4 and not np.isfinite(middle).all():
                return points
            is_later = unexplained(middle, right) > unexplained(left, middle)
            points = np.where(is_later, halfway, points)
            left, right = np.where(is_later, middle, left), np.where(is_later, right, middle)

    def compare_sides(self, points: Array, axis: int, gaps: tuple[float, float]) -> None:
        """Across a continuous join, the difference shrinks with the distance."""
        equation = self._equation
        for signs in itertools.product((2, -2), repeat=len(points)):  # the boundary is exempt
            corner = gaps[0] * (self._sides * signs)[:, None]
            points = points[:, equation.domain.contains(list(points + corner))]
        if not points.size:
            return
        with np.errstate(invalid="ignore"):
            wide, narrow = (
                np.abs(self._at("jet", points + step) - self._at("jet", points - step))
                for step in (gap * self._unit(axis) for gap in gaps)
            )
        count = len(self._sizes)
        broken = (narrow > 0.9 * wide)[:count] & (narrow[:count] > 1e-8 * self._sizes[:, None])
        if equation.has("layers_0"):  # where u must have a kink, for its flux to have none
            broken[1:] &= ~self._keeps_its_flux(points, gaps[1] * self._unit(axis))
        if broken.any():
            index = int(broken.any(axis=0).argmax())
            has_jump = narrow[0, index] > 10 * gaps[1] * self._sides[axis] * self._sizes[1]
            has_kink = not has_jump and broken[1:, index].any()
            fault = "a kink (its gradient jumps)" if has_kink else "a jump"
            digits = -round(np.log10(gaps[1] * equation.domain.radius))
            raise ProblemError(
                f"{equation.formula('exact')} has {fault} at "
                f"{equation.place(list(points.round(digits)), index)}, so no function f goes with "
                "it. Use a solution with a continuous gradient, or give f and g yourself.",
                "exact",
            )

    def _keeps_its_flux(self, points: Array, step: Array) -> Array:
        """The jump in Du is normal to the interface, so that in k Du must be orthogonal to it."""
        axes, sides = range(len(points)), (points + step, points - step)
        slopes = np.array([self._at("jet", side)[1 : 1 + len(points)] for side in sides])
        fluxes = slopes * [[self._at(f"layers_{k}", side)[0] for k in axes] for side in sides]
        kink = slopes[0] - slopes[1]
        leak = np.abs((kink * (fluxes[0] - fluxes[1])).sum(axis=0))
        size = np.linalg.norm(kink, axis=0) + self._sizes[1] / 100
        return leak <= 1e-3 * size * np.abs(fluxes).max(axis=(0, 1))

    def _unit(self, axis: int) -> Array:
        return np.diag(self._sides)[axis][:, None]

    def _at(self, name: str, points: Array) -> Array:
        parts = self._equation.evaluate(name, list(points))
        return np.array([np.broadcast_to(as_real(part), points[0].shape) for part in parts])

    def _on_lattice(self, name: str) -> Array:
        inside = self._at(name, self._nodes[:, self.inside])
        values = np.full((len(inside), *self.inside.shape), np.nan)
        values[:, self.inside] = inside
        return values


def _edges(planes: Array, axis: int) -> Array:
    """[first or second end, plane, edge]"""
    ends = (planes[along(1 + axis, part)] for part in (slice(-1), slice(1, None)))
    return np.array([end.reshape(len(planes), -1) for end in ends])
