"""A solution with its free boundaries, its error and its policy."""

import functools
import itertools
import math
from os import PathLike
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, CenteredNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from codegen.runtime.arrays import Array
from codegen.runtime.result.canvas import Picture, finish, literal, without_tex
from codegen.runtime.result.features import features
from codegen.runtime.result.paths import FILM_ENDINGS, output_path
from codegen.runtime.result.record import Record
from codegen.toolchain.folders import replacing

_MOST_LEVELS = 10  # of a policy that is drawn in distinct colours
_MARKS = "tab:red", "tab:orange", "magenta"  # for features, in turn: none is in u's own colours


class _Field(NamedTuple):
    title: str
    values: Array
    kind: str  # "solution", "frame", "derivative", "error" or "policy"
    contact: Array | None = None
    limits: tuple[float, float] | None = None


@without_tex
def plot_solution(solution: Record, path: str | PathLike[str] | None, history: bool) -> Figure:
    """One panel a field; in 3D, a row of the three slices through the middle."""
    last = "u" if solution.times is None else f"u at time {solution.times[-1]:.4g}"
    fields = [*_frames(solution), _Field(last, solution.u, "solution", solution.contact)]
    if solution.exact is not None:
        fields.append(_Field("u − exact", solution.u - solution.exact, "error"))
    fields += [
        _Field(f"∂u/∂({literal(name)})", v, "derivative") for name, v in solution.diff.items()
    ]
    fields += [
        _Field(f"policy: {literal(name)}", values, "policy")
        for name, values in solution.policy.items()
        if _is_varied(values)
    ]
    panels = list(itertools.product(fields, _planes(solution)))
    has_course = solution.u.ndim == 1 and solution.times is not None and solution.times.size > 1
    films = [None, *(name for name, v in solution.policy_frames.items() if _is_varied(v))]
    extras = [functools.partial(_draw_course, policy=name) for name in films * has_course]
    extras += [functools.partial(_draw_history)] * (history or not solution.converged)
    count = len(panels) + len(extras)
    columns = min(count, 2 if count == 4 and solution.u.ndim < 3 else 3)
    rows = math.ceil(count / columns)
    figure = Picture(figsize=(4.4 * columns + 1.2 * (count == 1), 3.7 * rows + 0.4))
    figure.set_layout_engine("constrained")
    places = (figure.add_subplot(rows, columns, place + 1) for place in range(count))
    for (field, plane), axes in zip(panels, places, strict=False):
        _draw(axes, solution, field, plane)
    for draw, axes in zip(extras, places, strict=True):
        draw(axes, solution)
    state = "" if solution.converged else ", NOT CONVERGED"
    state += "" if solution.eigenvalue is None else f", λ = {solution.eigenvalue:.7g}"
    figure.suptitle(f"{solution.name}: {solution.scheme} scheme, h = {solution.h:.3g}{state}")
    return finish(figure, path)


@without_tex
def animate(solution: Record, path: str | PathLike[str]) -> Figure:
    """Every frame of u and of the policy in turn, each on one scale, as a `.gif`."""
    from matplotlib.animation import PillowWriter

    assert solution.times is not None
    planes = _planes(solution)
    films = {name: v for name, v in solution.policy_frames.items() if _is_varied(v)}
    limits = {name: solution.lattice.range(v[np.isfinite(v)]) for name, v in films.items()}
    figure = Picture(figsize=(4.6 * len(planes), 3.8 * (1 + len(films))), layout="constrained")
    writer = PillowWriter(fps=max(4, min(25, solution.times.size // 4)))
    with replacing(output_path(path, FILM_ENDINGS)) as scratch:
        named = scratch.with_suffix(".part.gif")  # Pillow goes by the ending
        try:
            with writer.saving(figure, named, dpi=90):
                for number in range(solution.times.size):
                    figure.clear()
                    fields = [_frame(solution, number)._replace(limits=solution.extremes())]
                    fields += [
                        _Field(f"policy: {literal(name)}", v[number], "policy", None, limits[name])
                        for name, v in films.items()
                    ]
                    for place, (field, plane) in enumerate(itertools.product(fields, planes), 1):
                        axes = figure.add_subplot(len(fields), len(planes), place)
                        _draw(axes, solution, field, plane)
                    writer.grab_frame()
            named.replace(scratch)
        finally:
            named.unlink(missing_ok=True)
    return figure


def _is_varied(values: Array) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size and np.ptp(finite))


def _planes(solution: Record) -> list[tuple[int, ...]]:
    return list(itertools.combinations(range(solution.u.ndim), min(2, solution.u.ndim)))


def _frame(solution: Record, number: int) -> _Field:
    assert solution.times is not None and solution.frames is not None
    contact = None if solution.contact_frames is None else solution.contact_frames[number]
    title = f"u at time {solution.times[number]:.4g}"
    return _Field(title, solution.frames[number], "frame", contact)


def _frames(solution: Record) -> list[_Field]:
    """The first and the middle one. In 1D they are drawn with the last instead."""
    if solution.times is None or solution.u.ndim == 1:
        return []
    shown = {0, solution.times.size // 2} - {solution.times.size - 1}
    return [_frame(solution, number) for number in sorted(shown)]


def _draw(axes: Axes, solution: Record, field: _Field, plane: tuple[int, ...]) -> None:
    if len(plane) == 1:
        _draw_line(axes, solution, field)
        return
    names, shape = list(map(literal, solution.coordinates)), solution.u.shape
    index = tuple(slice(None) if axis in plane else n // 2 for axis, n in enumerate(shape))
    title = field.title
    for axis in set(range(len(shape))) - set(plane):
        title += f", at {names[axis]} = {solution.axes[axis][index[axis]]:.3g}"
    x, y = (solution.axes[axis] for axis in plane)
    _draw_map(axes, x, y, field, index, solution.u)
    axes.set(title=title, xlabel=names[plane[0]], ylabel=names[plane[1]])
    axes.set_aspect("equal" if 0.2 < np.ptp(x) / np.ptp(y) < 5 else "auto")


def _draw_course(axes: Axes, solution: Record, policy: str | None) -> None:
    """In 1D, all frames of u or of a policy at once, over the part of the line where u moves."""
    assert solution.times is not None and solution.frames is not None
    order, moves = solution.times.argsort(), np.nan_to_num(np.ptp(solution.frames, axis=0))
    first, last = np.flatnonzero(moves >= moves.max() / 100)[[0, -1]]
    margin = 2 + (last - first) // 4
    part = slice(max(first - margin, 0), last + margin)
    contact = None if solution.contact_frames is None else solution.contact_frames[order, part].T
    field = _Field("u over time", solution.frames[order, part].T, "frame", contact)
    if policy is not None:
        values = solution.policy_frames[policy][order, part].T
        field = _Field(f"policy: {literal(policy)}, over time", values, "policy")
    _draw_map(axes, solution.axes[0][part], solution.times[order], field, (...,), solution.u)
    axes.set(title=field.title, xlabel=literal(solution.coordinates[0]), ylabel="time")


def _draw_line(axes: Axes, solution: Record, field: _Field) -> None:
    x, u = solution.axes[0], field.values
    label = "u" if solution.times is None else f"at {solution.times[-1]:.3g}"
    axes.plot(x, u, drawstyle="steps-mid" if field.kind == "policy" else "default", label=label)
    axes.set(title=field.title, xlabel=literal(solution.coordinates[0]))
    axes.locator_params(axis="x", nbins=6)
    if field.limits and np.ptp(field.limits):
        axes.set_ylim(field.limits + np.ptp(field.limits) * np.array([-0.05, 0.05]))
    if field.kind != "solution":
        return
    if solution.times is not None and solution.frames is not None and solution.times.size > 1:
        axes.plot(x, solution.frames[0], "0.6", linewidth=1, label=f"at {solution.times[0]:.3g}")
    if solution.exact is not None:
        axes.plot(x, solution.exact, "k--", linewidth=1, label="exact")
    found = features(u, field.contact, u)
    for (label, level, is_region), colour in zip(found, _MARKS, strict=False):
        if is_region:
            axes.plot(x, np.where(level > 0, u, np.nan), colour, linewidth=3, label=label)
        else:
            left = np.flatnonzero((u[:-1] * u[1:] <= 0) & (u[:-1] != u[1:]))
            zeros = x[left] + solution.h * u[left] / (u[left] - u[left + 1])
            axes.plot(zeros, np.zeros_like(zeros), "o", color=colour, label=label)
    axes.legend(fontsize="small")


def _draw_map(
    axes: Axes, x: Array, y: Array, field: _Field, index: tuple[Any, ...], last: Array
) -> None:
    """Colours, and for u also level lines and features."""
    values, style = field.values[index].T, _colours(field)
    ticks = style.pop("ticks", None)
    edges = (np.r_[a[0], (a[1:] + a[:-1]) / 2, a[-1]] for a in (x, y))
    image = axes.pcolorfast(*edges, values, **style)
    axes.figure.colorbar(image, ax=axes, shrink=0.85, ticks=ticks)
    if field.kind not in ("solution", "frame") or not np.isfinite(values).any():
        return
    if (low := np.nanmin(values)) < (high := np.nanmax(values)):
        levels = np.linspace(low, high, 11)[1:-1]
        axes.contour(x, y, values, levels, colors="white", linewidths=0.5, linestyles="solid")
    contact = None if field.contact is None else field.contact[index].T
    keys: list[Any] = []
    found = features(values, contact, last)
    for (label, level, is_region), colour in zip(found, _MARKS, strict=False):
        if is_region:
            axes.contourf(x, y, level, [0, 1], colors=[colour], alpha=0.75)
        axes.contour(x, y, level, [0], colors=colour, linewidths=1.5)
        key = Patch(color=colour, alpha=0.75) if is_region else Line2D([], [], color=colour)
        key.set_label(label)
        keys.append(key)
    if keys:
        axes.legend(handles=keys, fontsize="small", loc="upper right")


def _colours(field: _Field) -> dict[str, Any]:
    """One scale for all of a field's slices."""
    values = field.values[np.isfinite(field.values)]
    if not values.size:
        return {}
    if field.kind == "error":
        return {"cmap": "coolwarm", "norm": CenteredNorm(halfrange=np.abs(values).max() or 1)}
    if field.kind == "policy" and (levels := np.unique(values)).size <= _MOST_LEVELS:
        middles, pad = (levels[1:] + levels[:-1]) / 2, np.diff(levels).min() / 2
        norm = BoundaryNorm([levels[0] - pad, *middles, levels[-1] + pad], levels.size)
        colours = ListedColormap(matplotlib.colormaps["tab10"](range(levels.size)))
        return {"cmap": colours, "norm": norm, "ticks": levels}
    low, high = field.limits or (values.min(), values.max())
    return {"cmap": "plasma" if field.kind == "policy" else "viridis", "vmin": low, "vmax": high}


def _draw_history(axes: Axes, solution: Record) -> None:
    done = 0
    for h, group in itertools.groupby(solution.history, lambda step: step.h):
        steps = list(group)
        first = steps[0].iteration - 1 if solution.solver == "newton" else 0
        count = [done + step.iteration - first for step in steps]
        residuals = [step.residual if 0 < step.residual < math.inf else math.nan for step in steps]
        axes.plot(count, residuals, ".-" if len(steps) < 100 else "-", label=f"h = {h:.3g}")
        done = count[-1]
    if any(0 < step.residual < math.inf for step in solution.history):
        axes.set_yscale("log")
        axes.legend(fontsize="x-small", ncols=1 + len(axes.lines) // 7)
    axes.set(title="largest residual", xlabel=f"{solution.solver.capitalize()} steps")
