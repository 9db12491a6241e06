"""Writing positive definite matrices as Σ w e eᵀ, with w ≥ 0 and integer vectors e.

A diagonally dominant matrix gets the axes and diagonals, as in the paper. Any other gets
Selling's decomposition (E. Selling, 1874): find a superbase b, integer vectors that sum to zero
and span the lattice, with every bᵢ·A bⱼ ≤ 0. Then -bᵢ·A bⱼ is the weight of the direction
orthogonal to the other vectors.
"""

import itertools

import numpy as np

from codegen.runtime.arrays import Array

MOST_ANISOTROPY = 2500  # Λ/λ of a matrix that is not dominant; the reach grows like its root
_ROUNDING = 1e-14  # of the trace


def term_count(dimension: int) -> int:
    """How many directions one matrix needs."""
    return dimension * (dimension + 1) // 2


def margins(matrices: Array) -> Array:
    """By how much each row's diagonal entry exceeds the rest: [matrix, row]."""
    return 2 * np.einsum("nii->ni", matrices) - np.einsum("nij->ni", np.abs(matrices))


def is_dominant(matrices: Array) -> Array:
    """Diagonal dominance, up to rounding."""
    return (margins(matrices) >= -_ROUNDING * np.einsum("nii->n", matrices)[:, None]).all(axis=1)


def decompose(matrices: Array, radius: float = np.inf) -> tuple[Array, Array]:
    """The weights [matrix, term] and the directions [matrix, term, axis].

    A matrix that needs a longer direction than `radius` gets NaN for its weights.
    """
    count, dimension, _ = matrices.shape
    weights = np.empty((count, term_count(dimension)))
    vectors = np.zeros((*weights.shape, dimension), np.int16)
    weights[:, :dimension] = margins(matrices)
    vectors[:, :dimension] = np.eye(dimension, dtype=int)
    for term, (i, j) in enumerate(itertools.combinations(range(dimension), 2), dimension):
        weights[:, term] = np.abs(matrices[:, i, j])
        vectors[:, term, i] = 1
        vectors[:, term, j] = np.where(matrices[:, i, j] < 0, -1, 1)
    wide = ~is_dominant(matrices)
    if wide.any():
        weights[wide], vectors[wide] = _selling(matrices[wide], radius)
    weights[weights < _ROUNDING * np.einsum("nii->n", matrices)[:, None]] = 0
    return weights, vectors


def decompose_within(matrices: Array, radius: float) -> tuple[Array, Array, Array]:
    """The same for semidefinite matrices, each plus the least multiple of I that then serves.

    That multiple comes last. It is found to within a factor of √2.
    """
    weights, vectors = decompose(matrices, radius)
    added, share = np.zeros(len(matrices)), 1 / (64 * radius**4)
    while (failed := np.flatnonzero(np.isnan(weights).any(axis=1))).size:
        added[failed] = share * np.einsum("nii->n", matrices[failed])
        raised = matrices[failed] + added[failed, None, None] * np.eye(matrices.shape[-1])
        weights[failed], vectors[failed] = decompose(raised, radius)
        share *= 2**0.5
    return weights, vectors, added


def superbase_pairs(dimension: int) -> list[tuple[int, int, list[int]]]:
    """Each pair of a superbase's vectors, with the others."""
    indices = range(dimension + 1)
    pairs = itertools.combinations(indices, 2)
    return [(i, j, [k for k in indices if k not in (i, j)]) for i, j in pairs]


def orthogonal(others: Array) -> Array:
    """The direction orthogonal to one vector in 2D or two in 3D: [..., vector, axis]."""
    if others.shape[-1] == 2:
        return np.stack([-others[..., 0, 1], others[..., 0, 0]], axis=-1)
    return np.cross(others[..., 0, :], others[..., 1, :])


def flip(superbase: Array, i: int, others: list[int]) -> Array:
    """Selling's step, which turns bᵢ·A bⱼ to its negative and shortens the superbase."""
    flipped = superbase.copy()
    flipped[..., others, :] += 2 // len(others) * superbase[..., [i], :]
    flipped[..., i, :] *= -1
    return flipped


def _selling(matrices: Array, radius: float) -> tuple[Array, Array]:
    count, dimension, _ = matrices.shape
    pairs = superbase_pairs(dimension)
    superbases = np.tile(np.vstack([np.eye(dimension), -np.ones(dimension)]), (count, 1, 1))
    weights = np.empty((count, len(pairs)))
    tolerance = _ROUNDING * np.einsum("nii->n", matrices)
    active = np.arange(count)
    while active.size:
        bases = superbases[active]
        gram = bases @ matrices[active] @ bases.swapaxes(1, 2)
        weights[active] = found = -np.stack([gram[:, i, j] for i, j, _ in pairs], axis=1)
        # Rounding in a product grows with the vectors' lengths.
        acute = found.min(axis=1) < -tolerance[active] * np.abs(bases).max(axis=(1, 2)) ** 2
        worst = found.argmin(axis=1)
        for pair, (i, _, others) in enumerate(pairs):
            chosen = acute & (worst == pair)
            superbases[active[chosen]] = flip(bases[chosen], i, others)
        active = active[acute]
        if radius < np.inf:
            arms = [orthogonal(superbases[active][:, others]) for *_, others in pairs]
            is_far = np.linalg.norm(arms, axis=2).max(axis=0) > radius
            weights[active[is_far]], active = np.nan, active[~is_far]
    return weights, np.stack([orthogonal(superbases[:, others]) for *_, others in pairs], axis=1)


def index_directions(weights: Array, vectors: Array) -> tuple[Array, Array]:
    """The distinct directions that carry weight, axes first, and each term's place among them."""
    dimension = vectors.shape[-1]
    base = 2 * int(np.abs(vectors).max()) + 1
    powers = base ** np.arange(dimension)[::-1]
    # A direction and its opposite are one; the code's sign is that of the first entry.
    codes = np.where(weights > 0, np.abs(vectors @ powers), powers[0])
    present = np.bincount(codes.ravel(), minlength=powers[0] + 1) > 0
    present[powers] = False
    distinct = np.concatenate([powers, np.flatnonzero(present)])
    place = np.zeros(present.size, np.int32)
    place[distinct] = np.arange(distinct.size)
    half = base // 2
    directions = (distinct[:, None] + half * powers.sum()) // powers % base - half
    return directions, place[codes]
