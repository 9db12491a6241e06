"""The members of Monge-Ampère's Bellman form: superbases in 2D, and sampled matrices in 3D."""

import functools
import itertools
import math

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.operators import selling
from codegen.runtime.operators.members import Members
from codegen.runtime.operators.survey import Survey
from codegen.runtime.operators.weights import Table
from codegen.runtime.problem.description import Form


def radius(cells: float) -> float:
    """Of the stencil in 2D. A missing direction costs 1 / radius², and a long arm (radius h)²."""
    return max(1.5, 0.8 * cells ** (1 / 3))


@functools.lru_cache(maxsize=16)
def superbases(radius: float) -> Array:
    """[superbase, term, axis]: the triples (a, b, a + b) of the Stern-Brocot tree."""
    found = []
    pairs = [(np.array([1, 0]), np.array([0, sign])) for sign in (1, -1)]
    for a, b in pairs:  # which grows on the way
        if np.hypot(*(a + b)) <= radius:
            found.append([a, b, a + b])
            pairs += [(a, a + b), (a + b, b)]
    return np.array(found)


def superbase_table(form: Form, radius: float) -> Table:
    """Each superbase is scaled so that equal weights give a trace of 1."""
    vectors = superbases(radius)
    directions, picks = selling.index_directions(np.ones(vectors.shape[:2]), vectors)
    squares = (vectors**2).sum(axis=2)
    size = 3 / squares.sum(axis=1)
    inputs = {"size": size[:, None]} | {f"direction_{k}": picks[:, [k]] for k in range(3)}
    typical, none = Survey(0.5, 0.5, float((size[:, None] * squares).min()), {}), np.zeros((1, 1))
    return Table(
        form, directions, inputs, [1] * len(size), {}, typical, none, none, size.max(), 0, 0, 0
    )


def default_samples(cells: float) -> int:
    """Values along each of the five axes of the traceless symmetric matrices."""
    return int(min(max(2 * round(math.sqrt(cells) / 2) + 1, 3), 9))


def matrix_count(samples: int) -> int:
    """How many matrices that many samples make in 3D."""
    return len(_logarithms(samples))


def sample_matrices(dimension: int, samples: int) -> Members:
    """Matrices of trace 1, whose logarithms lie closest together around that of I / d."""
    matrices = np.ones((1, 1, 1))
    if dimension == 3:
        values, vectors = np.linalg.eigh(_logarithms(samples))
        shares = np.exp(values) / np.exp(values).sum(axis=1, keepdims=True)
        matrices = np.einsum("nik,nk,njk->nij", vectors, shares, vectors)
    return Members(matrices[:, None], {}, [1] * len(matrices), {})


def gains(matrices: Array) -> Array:
    """d (det A)^(1/d), which multiplies f^(1/d)."""
    dimension = matrices.shape[-1]
    return dimension * np.linalg.det(matrices) ** (1 / dimension)


@functools.lru_cache(maxsize=8)
def _logarithms(samples: int) -> Array:
    """A ball of the checkerboard lattice, stretched outwards. More samples also reach further."""
    half = max(samples, 3) / 2
    steps = range(-int(half), int(half) + 1)
    points = np.array([z for z in itertools.product(steps, repeat=5) if sum(z) % 2 == 0], float)
    points = points[np.linalg.norm(points, axis=1) <= half] / half
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    a, b, *off = (math.log(2 * half) * 1.2 * points * (0.4 + 0.6 * lengths**2)).T
    logarithms = np.zeros((len(points), 3, 3))
    logarithms[:, range(3), range(3)] = (
        np.outer(a, [1, -1, 0]) / 2**0.5 + np.outer(b, [1, 1, -2]) / 6**0.5
    )
    for (i, j), entry in zip(itertools.combinations(range(3), 2), off, strict=True):
        logarithms[:, i, j] = logarithms[:, j, i] = entry / 2**0.5
    return logarithms
