"""What σ, H and r are like: sampled at a few nodes, over every scale of slope and of value."""

from typing import Any, NamedTuple

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, Points, as_real
from codegen.runtime.problem.equation import Equation

AT_REST = 1e-150  # the slope that a kernel takes for 0
_OCTAVES = 2.0 ** np.arange(-200, 200)
_STEEPEST_INDEX, _LEAST_INDEX = 50.0, -0.999


class Index(NamedTuple):
    """Of p σ′ / σ, which for a power is θ. `fault` says where it leaves (-1, ∞), if it does."""

    least: Any
    greatest: Any
    bound: Any  # the greatest `index_bound`
    fault: str | None = None


def index_bound(index: Array) -> Array:
    """What widens the knee. A negative index also takes from F's own rise, and so needs more."""
    return np.abs(index) / np.sqrt(1 - np.minimum(index, 0) ** 2)


class Laws:
    """Values are [node, sample]. Without a law for σ, the nodes take θ's extremes in turn."""

    def __init__(self, equation: Equation, points: Points, thetas: tuple[float, float]) -> None:
        self._equation, self._points = equation, [axis[:, None] for axis in points]
        self._thetas = np.resize(thetas, self._points[0].shape)

    def sigma(self, p: Array) -> Array:
        """σ at these slopes."""
        with np.errstate(all="ignore"):
            has_law = self._equation.has("degeneracy_law")
            return self._law("degeneracy", p) if has_law else p**self._thetas

    def hamiltonian(self, p: Array) -> Array:
        """H at these slopes."""
        return self._law("hamiltonian", p)

    def reaction(self, v: Array) -> Array:
        """r at these values."""
        return self._law("reaction", v)

    def forced_slope(self, f: Array, level: float, lam: float) -> float:
        """The slope at which the three terms could balance f, from u = `level` on the boundary."""
        radius, rest = self._equation.domain.radius, np.array([AT_REST])
        start, still = (
            np.nan_to_num(self.reaction(np.array([level])), posinf=0, neginf=0),
            self.hamiltonian(rest),
        )
        self._require_finite("hamiltonian", still, rest)
        load = f[:, None] - start - still
        if not load.any():
            return 0.0
        with np.errstate(all="ignore"):
            moved = self.reaction(level + np.sign(load) * radius * _OCTAVES) - start
            response = self.sigma(_OCTAVES) * lam * _OCTAVES / radius + np.abs(moved)
            response += np.abs(self.hamiltonian(_OCTAVES) - still)
            suffices = np.isnan(moved) | (response >= np.abs(load))
        return float(_OCTAVES[suffices.argmax(axis=1)].max())

    def sigma_at_knee(self, f: Array, level: float, spread: float) -> float:
        """σ at the slope R for which R σ(R) is `spread` times the source: the least at a cusp."""
        with np.errstate(all="ignore"):
            load = np.abs(f - np.nan_to_num(self.reaction(np.array([level]))[:, 0]))
            sigma = self.sigma(_OCTAVES)
            knees = (sigma * _OCTAVES >= spread * load[:, None]).argmax(axis=1)
        return float(sigma[np.arange(f.size), knees].max())

    def index(self, least_slope: float, slope: float) -> Index:
        """From the least slope that σ is taken at, to far beyond the one that is expected."""
        p = least_slope * 2 ** np.arange(0, np.log2(slope / least_slope) + 30, 0.25)
        sigma, is_usual = self.sigma(p), p <= slope
        self._require_finite("degeneracy", sigma[:, is_usual], p, least=0.0)
        with np.errstate(all="ignore"):
            index = np.diff(np.log2(sigma), axis=1) / 0.25
            overflows = (sigma[:, 1:] == np.inf) & (
                np.nanmax(index[np.isfinite(index)]) < _STEEPEST_INDEX
            )
            index[overflows] = 0
        is_tame = (index > _LEAST_INDEX) & (index < _STEEPEST_INDEX)
        if is_tame.all():
            return Index(min(float(index.min()), 0), float(index.max()), float(index_bound(index).max()))
        column = int(is_tame.all(axis=0).argmin())
        node = int(is_tame[:, column].argmin())
        usual = index[:, is_usual[1:]].clip(-0.9, _STEEPEST_INDEX)
        fault = f"p σ′ / σ is {index[node, column]:.3g} at |Du| = {p[column]:.3g}{self._at(node)}"
        return Index(min(float(usual.min()), 0), float(usual.max()), float(index_bound(usual).max()), fault)

    def secant_share(
        self, steepest: Array, least_slope: float, slope: float
    ) -> tuple[float, str | None]:
        """The least ratio of a secant of H to its tangent, where that is over `steepest` times σ.

        The kernel judges H by its secants. With it comes a fault if H is that steep both ways.
        """
        p = least_slope * 2 ** np.arange(0, np.log2(slope / least_slope) + 20, 0.25)
        values, steps = self.hamiltonian(p), np.array([-1 + 1e-12, -0.5, 0.5, 1])[:, None, None]
        self._require_finite("hamiltonian", values[:, p <= slope], p)
        with np.errstate(all="ignore"):
            tangent = (self.hamiltonian(p * (1 + 1e-4)) - values) / (1e-4 * p)
            tangent[np.abs(tangent) * p < 1e-10 * np.abs(values)] = 0  # only rounding
            # σ may be taken at any larger slope.
            carried = (
                steepest[:, None] * np.fmin.accumulate(self.sigma(p)[:, ::-1], axis=1)[:, ::-1]
            )
            ratios = np.array(
                [(self.hamiltonian(p * (1 + s)) - values) / (s * p * tangent) for s in steps]
            )
            share = np.fmin.reduce(ratios[:, np.abs(tangent) > carried], axis=None, initial=1.0)
            both = (tangent > carried / 4).any(axis=1) & (tangent < -carried / 4).any(axis=1)
        fault = (
            f"H both rises and falls too steeply for the diffusion{self._at(int(both.argmax()))}"
        )
        return max(float(share), 0.0), fault if both.any() else None

    def fall(self, level: float, height: float) -> str | None:
        """Where r falls in u, if it does at any sample."""
        scales = height * 2 ** np.arange(-30, 30, 0.25)
        near = level + height * np.linspace(-4, 4, 400)
        v = np.unique(np.concatenate([near, scales, -scales, level + scales, level - scales]))
        values = self.reaction(v)
        with np.errstate(all="ignore"):
            falls = values[:, 1:] < values[:, :-1] - 1e-12 * np.abs(
                values[:, :-1]
            ) - 1e-13 * np.nanmax(np.abs(np.nan_to_num(self.reaction(near), posinf=0, neginf=0)))
        if not falls.any():
            return None
        column = int(np.where(falls.any(axis=0), np.abs(v[1:] - level), np.inf).argmin())
        return f"near u = {np.round(v[column] / height, 3) * height + 0.0:.3g}{self._at(int(falls[:, column].argmax()))}"

    def _law(self, name: str, argument: Array) -> Array:
        shape = np.broadcast_shapes(self._points[0].shape, argument.shape)
        if not self._equation.has(f"{name}_law"):
            return np.zeros(shape)
        values = self._equation.evaluate(f"{name}_law", self._points, [argument])
        return np.broadcast_to(as_real(values), shape)

    def _at(self, node: int) -> str:
        return f", at {self._equation.place(self._points, node)}"

    def _require_finite(self, name: str, values: Array, p: Array, least: float = -np.inf) -> None:
        if (bad := ~((values > least) & (values < np.inf))).any():
            node, column = np.unravel_index(bad.argmax(), bad.shape)
            rule = "finite and positive for |Du| > 0" if least == 0 else "a finite real number"
            raise ProblemError(
                f"{self._equation.formula(name)} is {values[node, column]:.6g} for |Du| = "
                f"{p[column]:.3g}{self._at(int(node))}. It must be {rule}: correct it, or write "
                "it so that nothing cancels.",
                name,
            )
