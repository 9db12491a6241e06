"""An `Operator` with its own time loop, OpenMP and the advanced optimisations."""

import devito
import numpy as np
import sympy

from benchmarks.peers.formula import update


def with_devito(step):
    devito.configuration["language"] = "openmp"
    devito.configuration["log-level"] = "ERROR"
    compiler = devito.configuration["compiler"]
    if "-mprefer-vector-width=512" not in compiler.cflags:  # the width that ours gets
        compiler.cflags.append("-mprefer-vector-width=512")
    grid = devito.Grid(shape=step.u.shape, dtype=np.float64)
    u = devito.TimeFunction(name="u", grid=grid, space_order=1)
    u.data[:] = step.u

    def field(name, values):
        function = devito.Function(name=name, grid=grid, space_order=0)
        function.data[:] = values
        return function

    def at(offset):
        return u[
            (grid.stepping_dim, *(d + k for d, k in zip(grid.dimensions, offset, strict=True)))
        ]

    f = field("f", step.f)
    theta = field("theta", step.theta) if np.ndim(step.theta) else step.theta
    side = sympy.Piecewise((1.0, f >= 0), (-1.0, True))
    value = update(at, grid.dim, f, theta, side, devito.Max, devito.Min, step)
    operator = devito.Operator(devito.Eq(u.forward, value, subdomain=grid.interior), opt="advanced")

    def advance(steps):
        operator.apply(time_m=0, time_M=steps - 1)
        return np.asarray(u.data[0])

    return advance
