"""The right side's dependence on u and λ, for each kind of eigenvalue.

A step of inverse iteration solves  G(v) + m (v - u) = right(u, λ).  The diagonal m makes that
well posed, and is what a shift of λ to `shift` adds to the Jacobian. The growth from u to v then
corrects λ.
"""

import math

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.data.laws import AT_REST
from codegen.runtime.discrete.system import System
from codegen.runtime.eigen.homogeneity import degree
from codegen.runtime.operators.quasilinear import along_rays
from codegen.runtime.problem.description import SIGNS

_NEAR = 0.03  # of the rate of diffusion: a shift that anchors u, and is far nearer than λ₂
_FAINT = 1e-12  # of u's size, below which a negative power of u is capped


class Pencil:
    """Of one `System`, whose f and shift it writes. Arrays are flat."""

    rate: float  # in λ's units: roughly the gap to the next eigenvalue

    def __init__(self, system: System) -> None:
        self.system, self.grid, self.mask = system, system.discrete.grid, system.space.mask
        self.f = np.where(self.mask, system.discrete.source.datum, 0)
        self._is_shifted = True  # as far as is known of the kernels' inputs

    @staticmethod
    def of(system: System) -> "Pencil":
        """The kind that its equation asks for."""
        sign = SIGNS[str(system.discrete.equation.about.eigenvalue)]
        return Principal(system, sign) if sign else Additive(system)

    def right(self, u: Array, eigenvalue: float) -> Array:
        """The equation's right side."""
        raise NotImplementedError

    def diagonal(self, u: Array, eigenvalue: float) -> Array | float:
        """m"""
        raise NotImplementedError

    def normalise(self, u: Array) -> float:
        """In place. Returns what u was divided by, or what was taken off it."""
        raise NotImplementedError

    def corrected(self, eigenvalue: float, growth: float) -> float:
        """λ, after a step whose `normalise` returned that."""
        raise NotImplementedError

    def sharpen(self, u: Array, v: Array, eigenvalue: float) -> None:
        """Move the shift nearer to λ, as far as the step from u to v shows that to be safe."""
        raise NotImplementedError

    def guess(self) -> tuple[Array, float]:
        """A u and a λ, for want of any."""
        raise NotImplementedError

    def load(self, u: Array, eigenvalue: float, is_shifted: bool = True) -> None:
        """Make the system that of a step from u."""
        m, inputs = self.diagonal(u, eigenvalue) if is_shifted else 0.0, self.system.inputs
        if np.ndim(m) or m or self._is_shifted:
            inputs.overwrite({"shift": m, "past": u})
        self._is_shifted = bool(np.ndim(m) or m)
        self.system.discrete.source.replace(self.right(u, eigenvalue))
        inputs.take_up_f()

    def residual(self, u: Array, eigenvalue: float) -> Array:
        """Of the eigenvalue problem itself."""
        self.load(u, eigenvalue, is_shifted=False)
        self.system.residual(u, out := self.system.space.zeros())
        return out

    def linearised(self, u: Array, eigenvalue: float) -> tuple[Array, Array]:
        """That residual, and its derivative in λ."""
        step = 1e-3 * (abs(eigenvalue) + self.rate)
        ahead, residual = self.residual(u, eigenvalue + step), self.residual(u, eigenvalue)
        return residual, (ahead - residual) / step

    def quotient(self, u: Array, eigenvalue: float) -> float:
        """The λ that suits u, from one that is near. For a symmetric operator it is Rayleigh's."""
        residual, slope = self.linearised(u, eigenvalue)
        test = np.abs(slope)
        change = self.grid.total(test * residual) / (self.grid.total(test * slope) or math.nan)
        return eigenvalue - change if math.isfinite(change) else eigenvalue

    def _diffusion(self) -> float:
        """The rate at which a u of the expected size would relax."""
        return self.system.discrete.terms.sizes.sigma / self.system.scales.relaxation_time


class Principal(Pencil):
    """λ f |u|^(k - 1) u, for an equation of degree k. u has that `sign`, and the size 1."""

    def __init__(self, system: System, sign: int) -> None:
        super().__init__(system)
        discrete, grid, self.sign = system.discrete, self.grid, sign
        lightest, heaviest = grid.range(self.f[self.mask])
        if heaviest <= 0:
            raise ProblemError("The weight f of an eigenvalue must be positive somewhere.", "f")
        self._is_indefinite, self._k = lightest < 0, degree(discrete)
        self._mean_k = float(np.mean(grid.range(self._k)))
        if self._k.ndim:
            self._k, k = np.ones(self.mask.size), self._k
            self._k[self.mask] = k
        # Monge-Ampère's left side is positive for a negative u.
        self._signed = self.f if discrete.equation.about.operator.is_determinant else sign * self.f
        size = discrete.terms.sizes.slope * grid.radius
        self.rate = self._diffusion() * size ** (1 - self._mean_k) / heaviest
        self.shift, self._felt = 0.0, np.ones(())
        about = discrete.equation.about
        may_be_loose = discrete.space.faces or discrete.table.survey.is_singular
        if "shift" in system.inputs and (
            may_be_loose or about.named("value") or about.operator.is_quasilinear
        ):
            # The constant is a supersolution for any λ under the least of these.
            ratios = self._of_a_constant()[self.f[self.mask] > 0] / self.f[self.f > 0]
            self.shift = min(0.0, max(grid.least(ratios), -1e6 * self.rate)) - _NEAR * self.rate

    def right(self, u: Array, eigenvalue: float) -> Array:
        size = np.maximum(u, 0) if self.sign > 0 else np.maximum(-u, 0)
        if self._k.ndim or self._k != 1:
            size **= self._k
        size *= self._signed
        size *= eigenvalue
        return size

    def diagonal(self, u: Array, eigenvalue: float) -> Array | float:
        if not (self.shift or self._is_indefinite):
            return 0.0
        m = -self._felt * self.f * np.where(self.f > 0, self.shift, max(eigenvalue, 0))
        return m * self._k * np.maximum(self.sign * u, _FAINT) ** (self._k - 1)

    def normalise(self, u: Array) -> float:
        low, high = self.grid.range(self.system.space.view(self.system.space.wrap(u)))
        size = high if self.sign > 0 else -low
        if 0 < size < math.inf:
            u /= size
        return size

    def corrected(self, eigenvalue: float, growth: float) -> float:
        if not 0 < growth < math.inf:
            return math.nan
        return float(self.shift + (eigenvalue - self.shift) / growth**self._mean_k)

    def sharpen(self, u: Array, v: Array, eigenvalue: float) -> None:
        if "shift" in self.system.inputs:
            is_clear = self.mask & (self.sign * u > 1e-3)
            least = self.corrected(eigenvalue, self.grid.greatest(v[is_clear] / u[is_clear]))
            self.shift += 0.8 * (min(least, eigenvalue) - self.shift)
        if "threshold" in self.system.inputs:
            # The threshold rises with f, and takes back some of it. The shift must do likewise.
            residual, slope = self.linearised(u, eigenvalue)
            with self.system.inputs.loaded(self.right(u, self.rate)):
                self.system.residual(u, frozen := self.system.space.zeros())
            with np.errstate(all="ignore"):
                self._felt = np.nan_to_num(slope * self.rate / (frozen - residual)).clip(0, 1)

    def guess(self) -> tuple[Array, float]:
        return self.system.discrete.iterate(np.array(self.sign)), max(
            self.shift + self.rate, self.rate * self._is_indefinite
        )

    def quotient(self, u: Array, eigenvalue: float) -> float:
        found = super().quotient(u, eigenvalue)
        return found if found > self.shift else eigenvalue

    def _of_a_constant(self) -> Array:
        """At the unknowns, the left side at u = sign, with that sign, less any discount."""
        discrete, u = self.system.discrete, np.array([float(self.sign)])
        if not discrete.equation.about.operator.is_quasilinear:
            return self.sign * discrete.terms.reaction(u)
        points = [x[:, None] for x in discrete.space.points]
        H = along_rays(discrete.equation, points, u, np.array([AT_REST]))[1]
        return np.nan_to_num(self.sign * H).min(axis=(0, 1, 3))


class Additive(Pencil):
    """f - λ. u has the mean 0, by the trapezoidal rule."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        space, discrete = system.space, system.discrete
        self._shares = space.embed(discrete.space.unknown.astype(float))
        for axis in set(range(len(space.shape))) - set(space.periodic):
            for side in (0, 1):
                space.view(self._shares)[self.grid.end(axis, side)] /= 2
        self._shares /= self.grid.total(self._shares)
        rate, slope, radius = self._diffusion(), discrete.terms.sizes.slope, self.grid.radius
        if not discrete.equation.about.is_undivided:  # whose sizes are not measured
            theta, load = (
                max(discrete.exponent.extremes),
                np.ptp(self.grid.range(self.f[self.mask])),
            )
            forced = ((load + discrete.table.cost) / (rate * radius)) ** (1 / (1 + theta))
            slope = max(forced, max(map(abs, discrete.terms.held_range)) / radius) or 1.0
            rate *= slope**theta
        self._m, self.rate = float(_NEAR * rate), float(rate * slope * radius)

    def right(self, u: Array, eigenvalue: float) -> Array:
        return self.f - eigenvalue

    def diagonal(self, u: Array, eigenvalue: float) -> Array | float:
        return self._m

    def normalise(self, u: Array) -> float:
        mean = self.grid.total(self._shares * u)
        np.subtract(u, mean, out=u, where=self.mask)
        return mean

    def corrected(self, eigenvalue: float, growth: float) -> float:
        return eigenvalue + self._m * growth

    def sharpen(self, u: Array, v: Array, eigenvalue: float) -> None:
        self._m /= 5

    def guess(self) -> tuple[Array, float]:
        return self.system.space.zeros(), self.grid.total(self._shares * self.f)
