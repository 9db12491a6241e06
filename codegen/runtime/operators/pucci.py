"""Pucci's operators as families. The extreme matrices are λI + (Λ - λ) P, P a projection."""

import itertools
import math
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, Points
from codegen.runtime.data.sampling import coefficients
from codegen.runtime.operators import selling
from codegen.runtime.operators.members import Members
from codegen.runtime.operators.survey import Survey
from codegen.runtime.operators.weights import Table
from codegen.runtime.problem.description import Form
from codegen.runtime.problem.equation import Equation


def ellipticity_bounds(equation: Equation, points: Points) -> tuple[Array, Array]:
    """λ and Λ at the points."""
    lam, Lam = np.broadcast_arrays(*coefficients(equation, "pucci", points))
    if (bad := np.atleast_1d(lam > Lam)).any():
        place = f" at {equation.place(points, int(bad.argmax()))}" if bad.size > 1 else ""
        raise ProblemError(
            f"Pucci needs lam <= Lam, which fails{place}. Swap or correct them.", "F"
        )
    return lam, Lam


def sample_pucci(equation: Equation, points: Points, samples: int) -> Members:
    """The extreme matrices for a sample of directions, labelled by P's rank and axis."""
    lam, Lam = (bound.reshape(1, -1, 1, 1) for bound in ellipticity_bounds(equation, points))
    identity = np.eye(equation.dimension)
    if equation.dimension == 2:
        angle = np.arange(4 * samples) * np.pi / (4 * samples)
        axes, angles = np.stack([np.cos(angle), np.sin(angle)], axis=1), {"angle": angle}
    else:
        # Three faces of a cube meet every line through its centre.
        across = np.tan(np.linspace(-np.pi / 4, np.pi / 4, samples))
        face = np.array([(1, a, b) for a, b in itertools.product(across, across)])
        axes = np.vstack([np.roll(face, shift, axis=1) for shift in range(3)])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        angles = {"azimuth": np.arctan2(axes[:, 1], axes[:, 0]), "polar": np.arccos(axes[:, 2])}
    lines = axes[:, :, None] * axes[:, None, :]
    groups = [lines] if equation.dimension == 2 else [lines, identity - lines]
    projections = np.concatenate([[0 * identity, identity], *groups])
    labels = {"rank": np.einsum("nii->n", projections).round()}
    for name, values in angles.items():
        labels[name] = np.concatenate([[np.nan, np.nan], *[values] * len(groups)])
    count = len(projections)
    rows = [1] * count if equation.about.operator.pucci == "sup" else [count]
    return Members(lam * identity + (Lam - lam) * projections[:, None], {}, rows, labels)


def sectors(lam: float, Lam: float, stretch: Any = (1, 1)) -> tuple[Array, Array, Array]:
    """Cut the circle of 2D matrices into arcs on each of which one stencil serves.

    With Λ's eigenvector at the angle ψ/2, the matrix is affine in (cos ψ, sin ψ), and so are
    the weights of a fixed superbase. Returns the arcs [sector, (middle, half width)], the
    directions [sector, term, axis], and the weights [sector, term, 3]: the factors of 1, cos t
    and sin t, where t = ψ - middle. The first two sectors are λI and ΛI.
    """
    mean, radius = (Lam + lam) / 2, (Lam - lam) / 2
    parts = np.array([mean * np.eye(2), np.diag([radius, -radius]), [[0, radius], [radius, 0]]])
    parts *= np.outer(stretch, stretch)
    pairs = selling.superbase_pairs(2)
    arcs = [(0.0, 0.0)] * 2
    vectors = [np.array([[1, 0], [0, 1], [1, 0]])] * 2
    weights = [np.outer([*bound * np.square(stretch), 0], [1, 0, 0]) for bound in (lam, Lam)]
    superbase, start = np.array([[1, 0], [0, -1], [-1, 1]]), 0.0
    while start < math.pi - 1e-12:
        affine = np.array([-superbase[i] @ parts @ superbase[j] for i, j, _ in pairs])
        ends = [_next_zero(a, b, c, start) for a, b, c in affine]
        end = min(*ends, math.pi)
        middle, half = (start + end) / 2, (end - start) / 2
        cos, sin = math.cos(middle), math.sin(middle)
        turned = affine @ np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
        directions = np.array([selling.orthogonal(superbase[others]) for *_, others in pairs])
        if half > 1e-12:  # the arc, and its mirror image in the first axis
            arcs += [(middle, half), (-middle, half)]
            vectors += [directions, directions * [1, -1]]
            weights += [turned, turned * [1, 1, -1]]
        i, _, others = pairs[int(np.argmin(ends))]
        superbase, start = selling.flip(superbase, i, others), end
    return np.array(arcs), np.array(vectors), np.array(weights)


def sector_table(
    equation: Equation, form: Form, found: Survey, isotropic: float, stretch: Array
) -> Table:
    """With that multiple of I taken out first."""
    lam, Lam = map(float, ellipticity_bounds(equation, [np.zeros(1)] * 2))
    if lam <= 0:
        raise ProblemError(
            "Pucci's lam is 0. For that, write the number 0 in the spec, not a parameter.", "F"
        )
    arcs, vectors, weights = sectors(lam - isotropic, Lam - isotropic, stretch)
    directions, picks = selling.index_directions(np.abs(weights).sum(axis=2), vectors)
    taken = np.full((1, 1), isotropic)
    inputs = {"isotropic": taken, "cos_end": np.cos(arcs[:, 1:]), "sin_end": np.sin(arcs[:, 1:])}
    for term in range(3):
        inputs[f"direction_{term}"] = picks[:, [term]]
        for part, name in enumerate(("mean", "cosine", "sine")):
            inputs[f"{name}_{term}"] = weights[:, [term], part]
    count = len(arcs)
    rows = [1] * count if equation.about.operator.pucci == "sup" else [count]
    labels = {
        "rank": np.r_[0.0, 2.0, np.ones(count - 2)],
        "angle": np.r_[np.nan, np.nan, arcs[2:, 0]],
    }
    weight = Lam * float(np.sum(stretch**2))
    return Table(form, directions, inputs, rows, labels, found, taken, taken, weight, 0.0, 0.0, 0.0)


def _next_zero(constant: float, cos: float, sin: float, start: float) -> float:
    """Where constant + cos·cos ψ + sin·sin ψ next falls through zero."""
    amplitude = math.hypot(cos, sin)
    if amplitude <= constant * (1 + 1e-12):
        return math.inf
    zero = math.atan2(sin, cos) + math.acos(max(-1.0, min(1.0, -constant / amplitude)))
    return start + max(0.0, (zero - start + 1e-9) % math.tau - 1e-9)
