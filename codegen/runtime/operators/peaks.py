"""The greatest value over an interval, for many cases at once."""

from collections.abc import Callable

import numpy as np

from codegen.runtime.arrays import Array

_SCAN = 33  # values of an interval at which peaks are looked for
_ZOOMS = (8, 128)  # by which three points close in on a smooth peak
_KINK_ZOOMS = (4, 24, 200)  # and four on a kink
_HALVINGS = 23  # they leave 1e-8 of the interval
_LEVEL = 1e-9  # of its height: a peak that falls by less on both sides has been found
_FEW = 300  # cases
_TRIPLE, _FIVE = np.arange(-1, 2)[:, None], np.arange(-2, 3)[:, None]

# The values [row, case] at some cases, for controls [row, case] or [row, 1].
Objective = Callable[[Array | slice, Array], Array]


def maximise(objective: Objective, lo: float, hi: float) -> Array:
    """Scan the interval, then climb every peak that could turn out to be the highest."""
    controls, step = np.linspace(lo, hi, _SCAN, retstep=True)
    values = objective(slice(None), controls[:, None])
    best = values.max(axis=0)
    rises = np.zeros((_SCAN + 1, best.size), bool)
    rises[0] = True
    np.greater(values[1:], values[:-1], out=rises[1:-1])
    peaks, cases = np.divmod(np.flatnonzero(rises[:-1] > rises[1:]), best.size)
    middles = peaks.clip(1, _SCAN - 2)
    triples, heights = values[middles + _TRIPLE, cases], values[peaks, cases]
    drops = heights - triples.min(axis=0)
    is_open = (heights + 2 * drops >= best[cases]) & (drops > 1e-14 * np.abs(heights))
    if (ends := np.flatnonzero(is_open & (peaks != middles))).size:
        inward = controls[peaks[ends]] + 1e-6 * step * (middles - peaks)[ends]
        is_open[ends] = objective(cases[ends], inward[None])[0] > heights[ends]
    if not (kept := np.flatnonzero(is_open)).size:
        return best
    peaks, cases = peaks[kept], cases[kept]
    heights = _by_parabolas(objective, cases, controls[middles[kept]], triples[:, kept], controls)
    if (rough := np.flatnonzero(np.isnan(heights))).size:
        nearby = values[(peaks[rough] + _FIVE).clip(0, _SCAN - 1), cases[rough]]
        heights[rough] = _by_secants(
            objective, cases[rough], controls[peaks[rough]], nearby, controls
        )
    if (rough := np.flatnonzero(np.isnan(heights))).size:
        around = controls[(peaks[rough] + _TRIPLE[::2]).clip(0, _SCAN - 1)]
        heights[rough] = _by_subdivision(objective, cases[rough], *around)
    np.maximum.at(best, cases, heights)
    return best


def _by_parabolas(
    objective: Objective, cases: Array, centres: Array, triples: Array, controls: Array
) -> Array:
    """NaN where the last two parabolas disagree, as at a kink."""
    step, bends = controls[1] - controls[0], []
    for zoom in (*_ZOOMS, None):
        left, middle, right = triples
        bend = 2 * middle - left - right
        shift = np.nan_to_num((right - left) / (2 * bend)).clip(-1, 1)
        bends.append(bend / step**2)
        if zoom:
            centres, step = centres + step * shift, step / zoom
            centres = centres.clip(controls[0] + step, controls[-1] - step)
            triples = objective(cases, centres + step * _TRIPLE)
    is_smooth = (np.abs(shift) < 1) & (np.abs(bends[-1] - bends[-2]) < 0.05 * bends[-2])
    return np.where(is_smooth, middle + bend * shift**2 / 2, np.nan)


def _by_secants(
    objective: Objective, cases: Array, centres: Array, five: Array, controls: Array
) -> Array:
    """A kink is where the secants of its two sides cross. NaN if they cross outside their gap."""
    step = controls[1] - controls[0]
    leans_right = np.abs(five[2] - 2 * five[1] + five[0]) < np.abs(five[2] - 2 * five[3] + five[4])
    four = np.where(leans_right, five[1:], five[:-1])
    centres = centres + step * (leans_right - 0.5)
    for zoom in (*_KINK_ZOOMS, None):
        rise, fall = four[1] - four[0], four[2] - four[3]
        shift = np.nan_to_num((four[2] - four[1] + (fall - rise) / 2) / (rise + fall)).clip(-1, 1)
        if zoom:
            centres, step = centres + step * shift, step / zoom
            centres = centres.clip(controls[0] + 1.5 * step, controls[-1] - 1.5 * step)
            four = objective(cases, centres + step * (_FIVE[1:] - 0.5))
    is_kink = (np.abs(shift) < 0.45) & (rise > 0) & (fall > 0)
    return np.where(is_kink, four[1] + rise * (0.5 + shift), np.nan)


def _by_subdivision(objective: Objective, cases: Array, low: Array, high: Array) -> Array:
    """Slow and sure. Where there are few cases, a call costs more than its values."""
    parts = 2 if cases.size > _FEW else 8
    moves = np.delete(np.arange(1 - parts, parts), parts - 1)[:, None]
    centres, step, each = (low + high) / 2, (high - low) / 2, np.arange(cases.size)
    best = objective(cases, centres[None])[0].copy()
    for _ in range(round(_HALVINGS / np.log2(parts))):
        step = step / parts
        values = objective(cases[each], centres + step * moves)
        highest = values.max(axis=0)
        centres = centres + step * moves[values.argmax(axis=0), 0] * (highest > best[each])
        best[each] = np.maximum(best[each], highest)
        is_open = best[each] - values.min(axis=0) > _LEVEL * np.abs(best[each])
        each, centres, step = each[is_open], centres[is_open], step[is_open]
        if not each.size:
            break
    return best
