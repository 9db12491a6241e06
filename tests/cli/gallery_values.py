"""Values of the examples that have no exact solution, from sources that share no code with ours.

The three options' prices are published ones, and saving has a closed form. The rest are from the
plain finite differences below, with `CELLS` cells a side. `pytest -m long` finds those again.
"""

from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

CELLS = 48
# For each example a point, u there, and how far the default grid may be from that.
VALUES = {
    "american_put": ({"S": 100}, 6.090371, 5e-3),
    "butterfly": ({"S": 100}, 2.29769, 5e-3),
    "heston": ({"S": 10, "v": 0.0625}, 0.520038, 2e-4),
    "curvature_flow": ({"x": 0.5, "y": 0}, -0.286800, 5e-2),
    "layered_wall": ({"x": 0.075, "y": 0.075}, 15.882817, 5e-2),
    "p_laplacian": ({"x": 0.5, "y": 0.25}, 0.295480, 1e-3),
    "saving": ({"w": 2}, 1.515111, 1e-2),
    "soap_film": ({"x": 0.5, "y": 0}, 0.035839, 1e-3),
    "dead_core": ({"x": 0, "y": 0.75}, 0.134041, 5e-4),
    "double_phase": ({"x": -0.5, "y": 0.25}, 0.529689, 1e-3),
    "exit_game": ({"x": -0.5, "y": -0.5}, 0.373936, 1e-2),
    "obstacle": ({"x": 0, "y": 0.5}, -0.207674, 5e-4),
    "pursuit": ({"x": -0.75, "y": 0.75}, 0.784623, 2e-3),
    "transmission": ({"x": 0.25, "y": 0}, 1.109019, 2e-3),
    "two_phase_2d": ({"x": 0.25, "y": 0.25}, 0.247867, 2e-2),
    "viscous_eikonal": ({"x": -0.25, "y": -0.5}, 0.500023, 2e-3),
}


def differences(u, h, rise=0.0):
    """At the inner nodes, each of which is first raised by that much."""
    c, e, w, n, s = u[1:-1, 1:-1] + rise, u[2:, 1:-1], u[:-2, 1:-1], u[1:-1, 2:], u[1:-1, :-2]
    xx, yy = (e + w - 2 * c) / h**2, (n + s - 2 * c) / h**2
    xy = (u[2:, 2:] + u[:-2, :-2] - u[2:, :-2] - u[:-2, 2:]) / (4 * h**2)
    slope = np.sqrt(sum((v - c) ** 2 for v in (e, w, n, s)) / 2) / h
    first = {"x": (e - w) / (2 * h), "y": (n - s) / (2 * h)}
    return SimpleNamespace(u=c, xx=xx, yy=yy, xy=xy, laplacian=xx + yy, slope=slope, **first)


def double_phase(x, y, d):
    radius = np.hypot((d.xx - d.yy) / 2, d.xy)
    pucci = sum(np.maximum(-e, -2 * e) for e in (d.laplacian / 2 + k * radius for k in (1, -1)))
    return pucci - 4 / (d.slope + 20 * np.maximum(x, 0) * d.slope**3 + 1e-4)


def two_phase_2d(x, y, d):
    F = np.maximum(-d.laplacian, -2 * (d.laplacian + d.xy))
    f = 1 + np.sin(np.pi * x) * np.sin(np.pi * y)
    return F - f / (d.slope ** np.where(d.u > 0, 1, 3) + 1e-4)


def along_the_slope(d):
    """|Du|² times the second derivative along Du."""
    return d.x**2 * d.xx + 2 * d.x * d.y * d.xy + d.y**2 * d.yy


def p_laplacian(x, y, d):
    bend = (along_the_slope(d) + 1e-6 * d.laplacian) / (d.x**2 + d.y**2 + 2e-6)
    return -d.laplacian - 2 * bend - 1 / (d.slope + 1e-4)


def room(x, y):
    return (x < -1e-9) | (y < -1e-9)


# G, g, and where the equation holds, if not in all of the box.
STATIONARY = {
    "dead_core": (lambda x, y, d: 30 * np.sqrt(d.u.clip(0)) - d.laplacian, lambda x, y: 1, None),
    "double_phase": (double_phase, lambda x, y: 0, None),
    "exit_game": (
        lambda x, y, d: np.hypot(d.x, d.y) - (d.laplacian + 1.6 * np.abs(d.xy)) / 4 - 1,
        lambda x, y: 0,
        room,
    ),
    "obstacle": (
        lambda x, y, d: np.minimum(
            2 - d.laplacian, 1e4 * (d.u + 0.2 - np.cos(6 * x) * np.cos(6 * y) / 10)
        ),
        lambda x, y: 0,
        lambda x, y: np.hypot(x, y) < 1 - 0.8 / CELLS,  # the steps lie on the circle, on average
    ),
    "p_laplacian": (p_laplacian, lambda x, y: 0, None),
    "soap_film": (
        lambda x, y, d: along_the_slope(d) / (1 + d.x**2 + d.y**2) - d.laplacian,
        lambda x, y: np.cos(3 * np.arctan2(y, x)) / 3,
        lambda x, y: np.hypot(x, y) < 1 - 0.8 / CELLS,
    ),
    "transmission": (
        lambda x, y, d: -d.laplacian - np.where(d.u > 0, 4, 0.8),
        lambda x, y: x / 2 - 0.1,
        None,
    ),
    "two_phase_2d": (two_phase_2d, lambda x, y: (x + y**2) / 4 - 0.4, None),
    "viscous_eikonal": (
        lambda x, y, d: np.hypot(d.x, d.y) - 0.02 * d.laplacian - 1,
        lambda x, y: 0,
        room,
    ),
}


def plain_value(name):
    if name == "layered_wall":
        return layered_wall()
    h, width = 2 / CELLS, 1.5 if name == "dead_core" else 1
    x, y = np.meshgrid(*(np.arange(-w, w + h / 2, h) for w in (width, 1)), indexing="ij")
    u = MARCHED[name](x, y, h) if name in MARCHED else relaxed(x, y, h, *STATIONARY[name])
    point = VALUES[name][0]
    return u.flat[np.hypot(x - point["x"], y - point["y"]).argmin()]


def relaxed(x, y, h, G, g, inside):
    """Damped Jacobi, from a tent."""
    u, x, y = g(x, y) + 0 * x, x[1:-1, 1:-1], y[1:-1, 1:-1]
    is_unknown = inside(x, y) if inside else True
    u[1:-1, 1:-1] += is_unknown * (1 - np.maximum(np.abs(x / x.max()), np.abs(y))) / 2
    for _ in range(3 * CELLS**2):
        here, above = (G(x, y, differences(u, h, rise)) for rise in (0, h**2))
        u[1:-1, 1:-1] -= is_unknown * 0.6 * here * h**2 / np.maximum(np.abs(above - here), 0.08)
    return u


def pursuit(x, y, h):
    """Explicit steps, with mirror images at the walls."""
    u, steps = np.minimum((x - 0.5) ** 2 + y**2, 1), 4000
    for _ in range(steps):
        d = differences(np.pad(u, 1, "reflect"), h)
        wind = np.maximum(0.6 * (1 + y) * d.x, -0.3 * d.x)
        u = u + (0.02 * d.laplacian + wind - np.maximum(np.abs(d.x), np.abs(d.y))) / steps
    return u


def curvature_flow(x, y, h):
    star = 0.55 + 0.15 * np.cos(5 * np.arctan2(y, x))
    u, steps = np.tanh(4 * (np.hypot(x, y) / star - 1)), 400
    for _ in range(steps):
        d = differences(np.pad(u, 1, "reflect"), h)
        u = u + (d.laplacian - along_the_slope(d) / (d.x**2 + d.y**2 + 1e-9)) * 0.02 / steps
    return u


MARCHED = {"pursuit": pursuit, "curvature_flow": curvature_flow}


def layered_wall(n=240):
    """Finite volumes, each of one material. The value is the mean of four cells."""
    centres = (np.arange(n) + 0.5) * 0.3 / n
    x, y = np.meshgrid(centres, centres - 0.15, indexing="ij")
    k = np.where(abs(x - 0.15) < 0.05, 0.04, 0.8)
    k[(abs(y) < 0.005) & (abs(x - 0.15) < 0.1)] = 50
    steps, eye = sparse.diags([-1.0, 1.0], [0, 1], (n - 1, n)), sparse.eye(n)
    walls = 2 * k * (abs(x - 0.15) > 0.15 - 0.3 / n)
    matrix = sparse.diags(walls.ravel())
    for D in (sparse.kron(steps, eye), sparse.kron(eye, steps)):
        matrix = matrix + D.T @ sparse.diags(2 / (abs(D) @ (1 / k.ravel()))) @ D
    T = spsolve(matrix.tocsc(), (walls * np.where(x < 0.15, 20, -5)).ravel())
    return T.reshape(n, n)[n // 4 - 1 :, 3 * n // 4 - 1 :][:2, :2].mean()
