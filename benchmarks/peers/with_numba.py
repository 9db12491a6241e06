"""Parallel loops with fast-math, and the constants frozen into the code."""

import numba
import numpy as np


def with_numba(step):
    eps, rho, scale, varies = step.eps, step.rho, step.h**-2, bool(np.ndim(step.theta))
    exponent = 0.0 if varies else -step.theta / 2
    thetas = step.theta if varies else step.f
    compiled = numba.njit(parallel=True, fastmath=True, error_model="numpy")

    @numba.njit(inline="always", fastmath=True, error_model="numpy")
    def finish(u, operator, squares, f, theta):
        regularised = eps + squares * scale
        if exponent == -1:
            source = f / regularised
        else:
            source = f * regularised ** (-0.5 * theta if varies else exponent)
        return u - rho * (eps * u + operator * scale - source)

    @numba.njit(inline="always", fastmath=True)
    def upwind(side, forward, backward):
        return max(max(side * forward, side * backward), 0.0) ** 2

    # Loops start at 0, so that Numba can drop its checks for negative indices and vectorise.
    @compiled
    def sweep_2d(u, out, f, theta):
        for i in numba.prange(1, u.shape[0] - 1):
            below, here, above, new, source, rate = u[i - 1], u[i], u[i + 1], out[i], f[i], theta[i]
            for j in range(u.shape[1] - 2):
                c = here[j + 1]
                xf, xb, yf, yb = c - above[j + 1], c - below[j + 1], c - here[j + 2], c - here[j]
                x, y = xf + xb, yf + yb
                plus, minus = 2 * c - above[j + 2] - below[j], 2 * c - above[j] - below[j + 2]
                second_row = min(x + 2 * y + minus, 2.5 * x + 0.5 * (y + plus))
                operator = max(x + y + min(0.0, plus), second_row)
                side = 1.0 if source[j + 1] >= 0 else -1.0
                squares = upwind(side, xf, xb) + upwind(side, yf, yb)
                new[j + 1] = finish(c, operator, squares, source[j + 1], rate[j + 1])

    @compiled
    def sweep_3d(u, out, f, theta):
        for i in numba.prange(1, u.shape[0] - 1):
            for j in range(1, u.shape[1] - 1):
                here, east, west, north, south = (
                    u[i, j],
                    u[i + 1, j],
                    u[i - 1, j],
                    u[i, j + 1],
                    u[i, j - 1],
                )
                ne, sw, se, nw = u[i + 1, j + 1], u[i - 1, j - 1], u[i + 1, j - 1], u[i - 1, j + 1]
                new, source, rate = out[i, j], f[i, j], theta[i, j]
                for k in range(u.shape[2] - 2):
                    m, c = k + 1, here[k + 1]
                    xf, xb, yf, yb = c - east[m], c - west[m], c - north[m], c - south[m]
                    zf, zb = c - here[k + 2], c - here[k]
                    x, y, z = xf + xb, yf + yb, zf + zb
                    first = 4 * c - ne[m] - sw[m] - north[k] - south[k + 2]
                    second = 4 * c - se[m] - nw[m] - east[k + 2] - west[k]
                    third = 2 * c - north[k + 2] - south[k]
                    second_row = x + min(y + z + second, 1.5 * y + 0.5 * (z + third))
                    operator = max(x + y + z + min(0.0, first), second_row)
                    side = 1.0 if source[m] >= 0 else -1.0
                    squares = upwind(side, xf, xb) + upwind(side, yf, yb) + upwind(side, zf, zb)
                    new[m] = finish(c, operator, squares, source[m], rate[m])

    sweep = sweep_2d if step.u.ndim == 2 else sweep_3d
    u, spare = step.u.copy(), step.u.copy()

    def advance(steps):
        for _ in range(steps // 2):
            sweep(u, spare, step.f, thetas)
            sweep(spare, u, step.f, thetas)
        return u

    return advance
