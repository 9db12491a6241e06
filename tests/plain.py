"""G_h in plain NumPy, from the formulas of docs/method/. It shares no code with the package."""

import itertools

import numpy as np


def residual(u, h, eps, rows, theta, f, scheme):
    """At a box's inner nodes. A member is a dominant A, or (A, b, c, l), of numbers or arrays."""
    dimension = u.ndim
    axes = np.eye(dimension, dtype=int)

    def at(step):
        return u[tuple(slice(1 + k, n - 1 + k) for k, n in zip(step, u.shape, strict=True))]

    def second(step):
        return (2 * centre - at(step) - at(-step)) / h**2

    centre = at(0 * axes[0])
    behind = [(centre - at(-e)) / h for e in axes]
    ahead = [(at(e) - centre) / h for e in axes]

    def apply(member):
        A, drift, discount, cost = (
            member if isinstance(member, tuple) else (member, [0] * dimension, 0, 0)
        )
        value = discount * centre - cost
        for i, (a, b) in enumerate(zip(behind, ahead, strict=True)):
            others = sum(np.abs(A[i][j]) for j in range(dimension) if j != i)
            slope = (a + b) / 2 if scheme == "second-order" else np.where(drift[i] > 0, b, a)
            value = value + (A[i][i] - others) * second(axes[i]) - drift[i] * slope
        for i, j in itertools.combinations(range(dimension), 2):
            diagonal = np.where(A[i][j] > 0, second(axes[i] + axes[j]), second(axes[i] - axes[j]))
            value = value + np.abs(A[i][j]) * diagonal
        return value

    operator = np.max([np.min([apply(member) for member in row], axis=0) for row in rows], axis=0)
    q = 0
    for a, b in zip(behind, ahead, strict=True):
        up, down = np.maximum(np.maximum(a, -b), 0) ** 2, np.maximum(np.maximum(-a, b), 0) ** 2
        q = (
            q
            + {
                "published": up,
                "monotone": np.where(f >= 0, up, down),
                "second-order": (a * a + a * b + b * b) / 3,
            }[scheme]
        )
    return (scheme != "second-order") * eps * centre + operator - f / (eps + q) ** (theta / 2)


def inner(values):
    return values[(slice(1, -1),) * values.ndim]


def two_phase_theta(v, inside, h, eps, positive, negative):
    """The clamp, convolved node by node with the standard mollifier."""
    phase, nodes = np.clip((v[inside] + eps) / (2 * eps), 0, 1), h * np.argwhere(inside)
    radii = np.linalg.norm(nodes[:, None] - nodes, axis=2) / eps
    bump = np.where(radii < 1, np.exp(-1 / np.where(radii < 1, 1 - radii**2, 1)), 0)
    theta = np.zeros(v.shape)
    theta[inside] = negative + (positive - negative) * (bump @ phase) / bump.sum(axis=1)
    return theta


def tangent_source(u, h, theta, f, weight):
    """The centred scheme's f / p^θ, continued along its tangent below the threshold."""
    p = inner(np.sqrt(sum(slope**2 for slope in np.gradient(u, h))))
    threshold = (theta * np.abs(f) * h / (1.8 * weight)) ** (1 / (1 + theta))
    return np.where(
        p >= threshold, f / p**theta, f / threshold**theta * (1 + theta * (1 - p / threshold))
    )
