"""Interpolating values from one grid to another."""

import functools
from collections.abc import Sequence

import numpy as np

from codegen.runtime.arrays import Array, along

_EXTENSION = 3  # layers of nodes that a cubic can reach outside the domain


def resample(values: Array, old: Sequence[Array], new: Sequence[Array]) -> Array:
    """Interpolate by cubics, which keep second differences and so the active policy.

    NaN marks nodes outside the domain. The result is finite everywhere.
    """
    if np.isnan(values).any():
        values = _extend(values)
    for axis in reversed(range(values.ndim)):
        values = _interpolate(values, axis, old[axis], new[axis])
    return values


def nearest_indices(old: Array, new: Array) -> Array:
    """Of the old node that is nearest to each new one."""
    return np.rint(_positions(old, new)).astype(int)


def within_reach(values: Array, old: Sequence[Array], new: Sequence[Array]) -> Array:
    """The values at another grid's nodes, and NaN where a cubic would leave the domain."""
    for axis, (fine, coarse) in enumerate(zip(old, new, strict=True)):
        even = fine[::2]
        if even.size == coarse.size and np.abs(even - coarse).max() < 1e-6 * (fine[1] - fine[0]):
            values = values[along(axis, slice(None, None, 2))]
        else:
            values = _interpolate(values, axis, fine, coarse)
            values[along(axis, slice(coarse.searchsorted(fine[-1], "right"), None))] = np.nan
    return values


def cubic_weights(old: Array, new: Array, beyond: float = 0) -> tuple[Array, Array]:
    """The first of the nodes that each point takes, and their weights [node, point]."""
    width = min(4, old.size)
    position = _positions(old, new, beyond)
    first = (position.astype(int) - 1).clip(0, old.size - width)
    powers = (position - first) ** np.arange(width)[:, None]
    return first, np.einsum("kp,pn->kn", _lagrange(width), powers)


def _positions(old: Array, new: Array, beyond: float = 0) -> Array:
    step = (old[-1] - old[0]) / (old.size - 1)
    return ((new - old[0]) / step).clip(0, old.size - 1 + beyond)


def _interpolate(values: Array, axis: int, old: Array, new: Array) -> Array:
    if old.size > 3 and np.array_equal(old, new[::2]) and new.size % 2:
        return _halved(np.moveaxis(values, axis, 0), axis)
    first, weights = cubic_weights(old, new, beyond=1)
    width = len(weights)
    weights = weights.reshape(width, -1, *[1] * (values.ndim - 1 - axis))
    result = values.take(first, axis=axis)
    result *= weights[0]
    term = np.empty_like(result)
    for k in range(1, width):
        values.take(first + k, axis=axis, out=term, mode="clip")
        term *= weights[k]
        result += term
    return result


def _halved(rows: Array, axis: int) -> Array:
    """The same cubics at half the spacing, where slices are several times as quick as `take`."""
    shape = list(np.moveaxis(rows, 0, axis).shape)
    shape[axis] = 2 * len(rows) - 1
    result = np.empty(shape)
    new = np.moveaxis(result, axis, 0)
    new[::2], middles = rows, rows[1:-2] + rows[2:-1]
    middles *= 9
    middles -= rows[:-3]
    middles -= rows[3:]
    np.multiply(middles, 1 / 16, out=new[3:-3:2])
    for place, (a, b, c, d) in ((1, rows[:4]), (-2, rows[:-5:-1])):
        new[place] = (5 * a + 15 * b - 5 * c + d) / 16
    return result


@functools.cache
def _lagrange(width: int) -> Array:
    """The coefficients of the Lagrange polynomials on the nodes 0, 1, ..., one to a row."""
    return np.linalg.inv(np.vander(np.arange(width), increasing=True)).T


def _extend(values: Array) -> Array:
    """Extrapolate linearly for a few layers; further out, any finite value will do."""
    mean = float(np.nansum(values)) / max(1, int(np.count_nonzero(~np.isnan(values))))
    values = np.pad(values, 2, constant_values=np.nan)
    flat = values.reshape(-1)
    strides = np.array(values.strides) // values.itemsize
    offsets = np.concatenate([strides, -strides])[:, None]
    core = (slice(2, -2),) * values.ndim
    for _ in range(_EXTENSION):
        known = ~np.isnan(values)
        front = np.zeros_like(known)
        for axis in range(values.ndim):
            front[core] |= known[_moved(core, axis, 1)] | known[_moved(core, axis, -1)]
        nodes = np.flatnonzero(front & ~known)
        near, far = flat[nodes + offsets], flat[nodes + 2 * offsets]
        linear = 2 * near - far
        guesses = np.where(np.isnan(linear).all(axis=0), near, linear)
        flat[nodes] = np.nanmean(guesses, axis=0)
    return np.nan_to_num(values[core], nan=mean)


def _moved(core: tuple[slice, ...], axis: int, step: int) -> tuple[slice, ...]:
    return (*core[:axis], slice(2 + step, step - 2), *core[axis + 1 :])
