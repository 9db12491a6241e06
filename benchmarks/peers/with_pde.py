"""Parabolic problems by py-pde's explicit steps, which are its default."""

import numpy as np
import pde


class Run:
    """u_t = `right` with u = 0 on the boundary, where `exact` takes coordinates and time."""

    def __init__(self, right, bounds, cells, span, exact, diffusivity):
        grid = pde.CartesianGrid(bounds, cells)
        points = np.moveaxis(grid.cell_coords, -1, 0)
        self.start, self.expected = (
            pde.ScalarField(grid, exact(*points, span[0])),
            exact(*points, span[1]),
        )
        self.equation, self.span = right, span
        longest = 0.98 * grid.discretization[0] ** 2 / (2 * len(bounds) * diffusivity)
        self.dt = (span[1] - span[0]) / np.ceil((span[1] - span[0]) / longest)
        self._stepper = pde.EulerSolver(self.equation).make_stepper(self.start, self.dt)

    def solve(self):
        """As a user calls it, which compiles the steps each time."""
        return self.equation.solve(self.start, self.span, self.dt, tracker=None, adaptive=False)

    def error(self):
        """The steps alone, compiled before."""
        state = self.start.copy()
        self._stepper(state, *self.span)
        return np.abs(state.data - self.expected).max()


def heat():
    return pde.DiffusionPDE(bc={"value": 0})


class Spreading(pde.PDEBase):
    """u_t = 2 |u_x| u_xx. A centred slope would hold the peak still."""

    def evolution_rate(self, state, t=0):
        return pde.ScalarField(state.grid, self.make_evolution_rate(state, "numba")(state.data))

    def make_evolution_rate(self, state, backend):
        wall = {"bc": {"value": 0}, "backend": backend}
        squares = state.grid.make_operator("gradient_squared", central=False, **wall)
        laplace = state.grid.make_operator("laplace", **wall)
        return lambda u, t=0: 2 * np.sqrt(squares(u)) * laplace(u)


class Conserving(Spreading):
    """The same as u_t = (|u_x| u_x)_x, a form that few equations of our kind have."""

    def make_evolution_rate(self, state, backend):
        wall = {"bc": {"value": 0}, "backend": backend}
        gradient = state.grid.make_operator("gradient", method="forward", **wall)
        divergence = state.grid.make_operator("divergence", method="backward", **wall)

        def rate(u, t=0):
            slope = gradient(u)
            return divergence(np.abs(slope) * slope)

        return rate
