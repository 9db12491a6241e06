"""What σ, H and r are like: sampled at a few nodes, over every scale of slope and of value."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, Points, as_real
from codegen.runtime.problem.description import Role
from codegen.runtime.problem.equation import Equation

AT_REST = 1e-150  # the slope that a kernel takes for 0
_REST = np.array([AT_REST])
_OCTAVES = 2.0 ** np.arange(-200, 200)  # slopes in any units, whose fifth powers are finite
_SECTIONS = 7  # of 256 parts each, which exhaust a double's digits
_STEP = 0.25  # of an octave, between samples
_STEEPEST_INDEX, _LEAST_INDEX = 50.0, -0.999  # a jump in σ, and a flux p σ that stops rising


def sum_of_laws(equation: Equation, role: Role, points: Points, argument: Array) -> Array:
    """All the terms that have that role, at these slopes or values. H and r stand for such sums."""
    total = np.zeros(np.broadcast_shapes(points[0].shape, argument.shape))
    for name in equation.about.named(role):
        total += as_real(equation.evaluate(f"{name}_law", points, [argument]))
    return total


class Index(NamedTuple):
    """Of p σ′ / σ, which for a power is θ. `fault` says where it leaves (-1, ∞), if it does."""

    least: Any  # or 0, if that is less
    greatest: Any
    bound: Any  # raises the threshold. A negative index weakens F's own rise too, so needs more.
    fault: str | None = None

    @staticmethod
    def of_power(theta: Any) -> Index:
        """Node by node."""
        least = np.minimum(theta, 0)
        return Index(least, theta, np.abs(theta) / np.sqrt(1 - least**2))

    @staticmethod
    def over(values: Array, fault: str | None = None) -> Index:
        """The worst of these values."""
        least, greatest, bound, _ = Index.of_power(values)
        return Index(float(least.min()), float(greatest.max()), float(bound.max()), fault)


class Laws:
    """Values are [node, sample]. Without a law for σ, the nodes take θ's extremes in turn."""

    def __init__(self, equation: Equation, points: Points, thetas: tuple[float, float]) -> None:
        self._equation, self._points = equation, [axis[:, None] for axis in points]
        self._thetas = np.resize(thetas, self._points[0].shape)

    def sigma(self, p: Array) -> Array:
        """σ at these slopes."""
        if self._equation.about.named("factor"):
            return sum_of_laws(self._equation, "factor", self._points, p)
        with np.errstate(all="ignore"):
            return p**self._thetas

    def hamiltonian(self, p: Array) -> Array:
        """H at these slopes."""
        return sum_of_laws(self._equation, "slope", self._points, p)

    def reaction(self, v: Array) -> Array:
        """r at these values."""
        return sum_of_laws(self._equation, "value", self._points, v)

    def rest(self, level: float) -> float:
        """The most that |H| + |r| is where u is that constant."""
        values = np.abs(self.hamiltonian(_REST)) + np.abs(self.reaction(np.array([level])))
        return float(values.max(where=np.isfinite(values), initial=0))

    def forced_slope(self, f: Array, level: float, lam: float) -> float:
        """The slope at which the three terms could balance f, from u = `level` on the boundary."""
        radius = self._equation.domain.radius
        start = np.nan_to_num(self.reaction(np.array([level])), posinf=0, neginf=0)
        still = self.hamiltonian(_REST)
        self._require_finite("slope", still, _REST)
        load = f[:, None] - start - still
        if not load.any():
            return 0.0
        with np.errstate(all="ignore"):
            moved = self.reaction(level + np.sign(load) * radius * _OCTAVES) - start
            sigma = self.sigma(_OCTAVES)
            # A σ that falls from a finite σ(0) may call for any slope. Too little is safer.
            sigma = np.where(
                np.isclose(sigma[:, :1], sigma[:, 1:2], atol=0), np.fmax(sigma, sigma[:, :1]), sigma
            )
            response = sigma * lam * _OCTAVES / radius + np.abs(moved)
            response += np.abs(self.hamiltonian(_OCTAVES) - still)
            suffices = np.isnan(moved) | (response >= np.abs(load))
        return float(_OCTAVES[suffices.argmax(axis=1)].max())

    def sigma_at_threshold(self, f: Array, level: float, spread: float) -> float:
        """σ at the slope R for which R σ(R) is `spread` times the source: the least at a cusp."""
        with np.errstate(all="ignore"):
            load = np.abs(f - np.nan_to_num(self.reaction(np.array([level]))[:, 0]))
            sigma = self.sigma(_OCTAVES)
            thresholds = (sigma * _OCTAVES >= spread * load[:, None]).argmax(axis=1)
        return float(sigma[np.arange(f.size), thresholds].max())

    def index_of_power(self) -> Index:
        """Where σ has no law of its own."""
        return Index.over(self._thetas)

    @np.errstate(all="ignore")
    def index(self, least_slope: float, slope: float) -> Index:
        """From the least slope that σ is taken at, to far beyond the one that is expected."""
        p = _slopes(least_slope, 2.0**30 * slope)
        sigma, is_usual = self.sigma(p), p <= slope
        self._require_finite("factor", sigma[:, is_usual], p, least=0.0)
        index = np.diff(np.log2(sigma), axis=1) / _STEP
        index = np.where(sigma[:, 1:] == np.inf, index[:, :1], index)  # which only overflowed
        is_wild = ~((index > _LEAST_INDEX) & (index < _STEEPEST_INDEX))
        if not is_wild.any():
            return Index.over(index)
        sample, node = np.argwhere(is_wild.T)[0]
        fault = f"p σ′ / σ is {index[node, sample]:.3g} at |Du| = {p[sample]:.3g}{self._at(node)}"
        return Index.over(index[:, is_usual[1:]].clip(-0.9, _STEEPEST_INDEX), fault)

    @np.errstate(all="ignore")
    def secant_share(
        self, steepest: float, least_slope: float, slope: float
    ) -> tuple[float, str | None]:
        """The least ratio of a secant of H to its tangent, where that is over `steepest` times σ.

        The kernel judges H by its secants. With it comes a fault if H is that steep both ways.
        """
        p = _slopes(least_slope, 2.0**20 * slope)
        values = self.hamiltonian(p)
        self._require_finite("slope", values[:, p <= slope], p)

        def secant(step: float) -> Array:
            return (self.hamiltonian(p * (1 + step)) - values) / (step * p)

        tangent = secant(1e-4)
        tangent[np.abs(tangent) * p < 1e-10 * np.abs(values)] = 0  # only rounding
        # σ may be taken at any larger slope.
        allowed = steepest * np.fmin.accumulate(self.sigma(p)[:, ::-1], axis=1)[:, ::-1]
        ratios = np.array([secant(step) / tangent for step in (1e-12 - 1, -0.5, 0.5, 1)])
        share = np.fmin.reduce(ratios[:, np.abs(tangent) > allowed], axis=None, initial=1.0)
        both = (tangent > allowed / 4).any(axis=1) & (tangent < -allowed / 4).any(axis=1)
        fault = f"H both rises and falls too steeply for the diffusion{self._at(both.argmax())}"
        return max(float(share), 0.0), fault if both.any() else None

    @np.errstate(all="ignore")
    def fall(self, level: float, height: float) -> str | None:
        """Where r falls in u, if it does at any sample."""
        scales, near = _slopes(height / 2**30, height * 2**30), np.linspace(-4, 4, 400) * height
        v = np.unique(np.r_[scales, -scales, level + np.r_[near, scales, -scales]])
        values, usual = self.reaction(v), np.abs(self.reaction(level + near))
        rounding = 1e-12 * (np.abs(values[:, 1:]) + usual.max(where=np.isfinite(usual), initial=0))
        if not (falls := np.diff(values, axis=1) < -rounding).any():
            return None
        sample = np.where(falls.any(axis=0), np.abs(v[1:] - level), np.inf).argmin()
        value = np.round(v[sample] / height, 5) * height + 0.0
        return f"near u = {value:.3g}{self._at(falls[:, sample].argmax())}"

    @np.errstate(all="ignore")
    def constant_barrier(self, f: Array, start: float, height: float, side: int) -> float:
        """The nearest constant on that `side` of `start` at which r alone holds u back."""
        rest = self.hamiltonian(_REST) - f[:, None]
        distances = np.r_[0, height * 2.0 ** np.arange(-40, 20)]
        for _ in range(_SECTIONS):
            holds = (side * (rest + self.reaction(start + side * distances)) >= 0).all(axis=0)
            if not holds.any() or holds[0]:
                return start if holds[0] else side * np.inf
            distances = np.linspace(distances[holds.argmax() - 1], distances[holds.argmax()], 257)
        return float(start + side * distances[-1])

    def _at(self, node: Any) -> str:
        return f", at {self._equation.place(self._points, int(node))}"

    def _require_finite(self, role: Role, values: Array, p: Array, least: float = -np.inf) -> None:
        if (bad := ~((values > least) & (values < np.inf))).any():
            node, sample = np.unravel_index(bad.argmax(), bad.shape)
            rule = "finite and positive for |Du| > 0" if least == 0 else "a finite real number"
            names = self._equation.about.named(role)
            law = " plus ".join(map(self._equation.formula, names))
            raise ProblemError(
                f"{law} is {values[node, sample]:.6g} for |Du| = "
                f"{p[sample]:.3g}{self._at(node)}. It must be {rule}: correct it, or write "
                "it so that nothing cancels.",
                names[0],
            )


def _slopes(least: float, greatest: float) -> Array:
    return least * 2 ** np.arange(0, np.log2(greatest / least), _STEP)
