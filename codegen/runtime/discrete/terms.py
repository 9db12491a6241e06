"""The columns for the terms around F on one grid. scheme/terms.py says how they are used."""

import math
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, as_real
from codegen.runtime.data.exponent import Exponent
from codegen.runtime.data.laws import AT_REST, Index, Laws, index_bound
from codegen.runtime.data.obstacles import SIDES, sample_obstacles
from codegen.runtime.data.sampling import coefficients
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators.weights import Table
from codegen.runtime.problem.description import LAWS
from codegen.runtime.schemes.centred import steepest_slope

_SPREAD_NODES = 12  # at which laws are sampled, besides those where a datum is extreme
# The least slope is this share of a cell's share of the expected slope. A grain is one cell of it.
_NEGLIGIBLE = 1e-3


class Terms:
    """`values` are columns at the unknowns, or single numbers. `faults` spoil monotonicity."""

    def __init__(
        self, grid: Grid, unknown: Array, table: Table, exponent: Exponent, f: Array, g: Array
    ) -> None:
        self._grid, self._unknown, self._table = grid, unknown, table
        self.obstacles = sample_obstacles(grid, unknown)
        self.values: dict[str, Any] = {
            name: values[unknown] for name, values in self.obstacles.items()
        }
        self.faults: list[str] = []
        self.diagonal = table.diagonal_bound(grid.h)  # typical of G_h's, if σ makes it vary
        self.resolution = 0.0  # the change in u below which G_h is not the equation's
        self.is_at_rest = not any(
            (SIDES[name] * values < 0).any() for name, values in self.values.items()
        )  # whether u = 0 would solve the problem with no f and no g
        self.sigma_vanishes = False  # at p = 0, if it is a law
        self.softest = 1.0  # the softening at which σ is about the same at every slope of u
        self.temper = 0.0  # one over the σ above which Newton divides G_h by σ
        self._softened: dict[str, float] = {}
        if grid.equation.about.has_laws:
            self._survey(exponent, f[unknown], g)
        if "root_of_f" in table.form.columns:
            self.values["root_of_f"] = f[unknown] ** (1 / grid.equation.dimension)
        self.values["stiffness"] = self.diagonal

    def derived_columns(self, theta: Any, reserved: Array, softening: float) -> dict[str, Any]:
        """The columns that follow a frozen θ, or the softening of continuation."""
        wanted = self._table.form.columns
        columns: dict[str, Any] = {
            name: value * math.sqrt(softening) for name, value in self._softened.items()
        }
        if wanted.keys() & {"spread", "carry"}:
            index = self._index or Index(np.minimum(theta, 0), theta, index_bound(theta))
            steepest = self._steepest(reserved)
            share = (1 + index.least) / (1 + index.bound) / (1 + (index.least < 0))
            columns["root"] = 1 / (1 + index.greatest)
            columns["spread"] = index.bound / steepest
            columns["carry"] = self._secant_share * share * steepest / 2
        return {name: values for name, values in columns.items() if name in wanted}

    def reaction(self, u: Array, nodes: Array | slice = slice(None)) -> Array:
        """r(x, u), for values at the unknowns or at some of them."""
        return self._law("reaction_law", u, nodes)

    def rest(self, u: Array) -> Array:
        """H(x, 0) + r(x, u), for values at the unknowns."""
        return self._law("hamiltonian_law", np.array(AT_REST), slice(None)) + self.reaction(u)

    def _law(self, name: str, argument: Array, nodes: Array | slice) -> Array:
        equation, points = self._grid.equation, [axis[nodes] for axis in self.points]
        values = equation.evaluate(name, points, [argument]) if equation.has(name) else 0.0
        return np.broadcast_to(as_real(values), points[0].shape)

    def _steepest(self, reserved: Array) -> Array:
        """With both σ and H, each has half of the weight that F keeps for them."""
        sharing = len(self._table.form.columns.keys() & {"spread", "carry"})
        return steepest_slope(self._grid.h, reserved / sharing)

    def _survey(self, exponent: Exponent, f: Array, g: Array) -> None:
        grid, table, equation = self._grid, self._table, self._grid.equation
        self.points = grid.points(np.flatnonzero(self._unknown))
        own = self._coefficients()
        varying = [f, *(values for values in own.values() if values.ndim)]
        some = [extreme(values) for values in varying for extreme in (np.argmin, np.argmax)]
        some += list(np.arange(1, _SPREAD_NODES + 1) * 0.6180339887 % 1 * f.size)
        nodes = np.repeat(np.unique(np.array(some, int)), 1 + (np.ptp(exponent.extremes()) > 0))
        laws = Laws(equation, [axis[nodes] for axis in self.points], exponent.extremes())

        level = float(g.min() + g.max()) / 2
        height = self._expected_height(laws, f[nodes], g, level)
        slope = height / grid.radius
        least_slope = _NEGLIGIBLE * slope * grid.h / grid.radius
        grain = 2.0 ** round(math.log2(max(least_slope * grid.h, 1e-12 * abs(level))))
        self._softened = {"least_slope": least_slope, "grain": grain}
        self.resolution = grain
        if "least_slope" in table.form.columns:
            self.softest = (slope / least_slope) ** 2
        self.values |= own

        self._index = laws.index(least_slope, slope) if equation.has("degeneracy_law") else None
        ratio = np.divide(*laws.sigma(np.array([least_slope, 2 * least_slope])).T)
        self.sigma_vanishes = bool(self._index and (ratio < 0.99).all())
        self._secant_share, steep = 0.0, None
        if equation.has("hamiltonian_law"):
            steepest = np.full(nodes.size, self._steepest(table.reserved).min())
            self._secant_share, steep = laws.secant_share(steepest, least_slope, slope)
        if fall := equation.has("reaction_law") and laws.fall(level, height):
            self.faults.append(falling_reaction(fall))
        for fault in filter(None, [self._index and self._index.fault, steep]):
            self.faults.append(
                f"The scheme is not monotone at every slope: {fault}. Check the answer on a finer grid."
            )

        with np.errstate(all="ignore"):
            ends = laws.reaction(level + height * np.array([-1.0, 0, 1]))
            rates = (
                np.abs(np.diff(ends)) / height,
                np.abs(np.diff(laws.hamiltonian(np.array([AT_REST, slope])))) / (slope * grid.h),
            )
        usual, gentle = laws.sigma(np.array([slope, slope * grid.h / grid.radius])).max(axis=0).tolist()
        # Against H alone, dividing by σ would draw Newton to ever steeper slopes.
        is_forced = f.any() or equation.has("reaction_law") or not equation.has("hamiltonian_law")
        if "temper" in table.form.columns and is_forced:
            bound = self._index.bound if self._index else float(index_bound(np.array(exponent.extremes())).max())
            at_knee = laws.sigma_at_knee(f[nodes], level, bound / float(self._steepest(table.reserved).min()))
            self.temper = 1 / min(max(at_knee, gentle), usual)
        self.usual_sigma = usual
        self.diagonal *= usual
        self.diagonal += sum(
            float(np.max(rate, where=np.isfinite(rate), initial=0)) for rate in rates
        )
        self.is_at_rest &= not (self.faults or np.abs(self.rest(0 * f)).max() > 1e-100)

    def _coefficients(self) -> dict[str, Array]:
        """The parts of the laws that do not hold u."""
        equation, found = self._grid.equation, {}
        for law in sorted(LAWS.intersection(equation.about.terms)):
            for name, values in coefficients(equation, f"{law}_columns", self.points).items():
                found[name] = (
                    values if self._table.form.columns[name] else values.flat[0] + np.zeros(())
                )
                if (bad := ~np.isfinite(values)).any():
                    raise ProblemError(
                        f"{equation.formula(law)} has a coefficient that is not a finite real "
                        f"number at {equation.place(self.points, int(bad.argmax()))}. Correct it.",
                        law,
                    )
        return found

    def _expected_height(self, laws: Laws, f: Array, g: Array, level: float) -> float:
        """A guess at u's oscillation. What it scales vanishes with h, so the estimate covers it."""
        radius, survey = self._grid.radius, self._table.survey
        load = self._table.cost + self._table.discount * abs(level)
        pushed = (
            -SIDES[name] * (values[self._unknown] - level)
            for name, values in self.obstacles.items()
        )
        heights = [
            np.ptp(g),
            radius * laws.forced_slope(f, level, survey.lam),
            load / (survey.Lam / radius**2 + self._table.discount),
            *(values.max() for values in pushed),
        ]
        return float(max(heights)) or abs(level) or radius


def falling_reaction(place: str) -> str:
    """The warning for a reaction that falls."""
    return (
        f"The reaction falls as u rises, {place}, so the scheme is not monotone and the solution need "
        "not be unique. initial chooses the branch."
    )
