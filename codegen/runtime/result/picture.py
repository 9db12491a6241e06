"""A solution, its error, its policy and its history."""

import itertools
import math
from os import PathLike
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, CenteredNorm
from matplotlib.figure import Figure

from codegen.runtime.arrays import Array
from codegen.runtime.result.canvas import finish, literal, without_tex
from codegen.runtime.result.paths import FILM_ENDINGS, output_path
from codegen.runtime.result.record import Record
from codegen.toolchain.folders import replacing

_MOST_LEVELS = 10  # of a policy that is drawn in distinct colours


class _Field(NamedTuple):
    title: str
    values: Array
    kind: str  # "solution", "frame", "error" or "policy"
    limits: tuple[float, float] | None = None


@without_tex
def plot_solution(solution: Record, path: str | PathLike[str] | None) -> Figure:
    """One panel a field; in 3D, a row of the three slices through the middle."""
    fields = [*_frames(solution), _Field("u", solution.u, "solution")]
    if solution.times is not None:
        fields[-1] = fields[-1]._replace(title=f"u at time {solution.times[-1]:.4g}")
    if solution.exact is not None:
        fields.append(_Field("u − exact", solution.u - solution.exact, "error"))
    if solution.contact is not None:
        contact = np.where(np.isnan(solution.u), np.nan, solution.contact)
        fields.append(_Field("contact: −1 lower, 1 upper", contact, "policy"))
    fields += [
        _Field(f"active {literal(name)}", values, "policy")
        for name, values in solution.policy.items()
    ]
    planes = list(itertools.combinations(range(solution.u.ndim), min(2, solution.u.ndim)))
    panels = list(itertools.product(fields, planes))
    count = len(panels) + 1
    columns = 2 if count in (2, 4) and len(planes) == 1 else 3
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(4.3 * columns, 3.5 * rows + 0.4), layout="constrained")
    for place, (field, plane) in enumerate(panels, 1):
        _draw(figure.add_subplot(rows, columns, place), solution, field, plane)
    _draw_history(figure.add_subplot(rows, columns, count), solution)
    state = "" if solution.converged else ", NOT CONVERGED"
    eps = f", ε = {solution.eps:.3g}" if solution.eps else ""
    figure.suptitle(f"{solution.name}: {solution.scheme} scheme, h = {solution.h:.4g}{eps}{state}")
    return finish(figure, path)


@without_tex
def animate(solution: Record, path: str | PathLike[str]) -> Figure:
    """Every frame in turn, on one scale, as a `.gif`."""
    from matplotlib.animation import PillowWriter

    assert solution.times is not None and solution.frames is not None
    planes = list(itertools.combinations(range(solution.u.ndim), min(2, solution.u.ndim)))
    figure = Figure(figsize=(4.6 * len(planes), 3.8), layout="constrained")
    low, high = _range(solution.frames)
    writer = PillowWriter(fps=max(4, min(25, solution.times.size // 4)))
    with replacing(output_path(path, FILM_ENDINGS)) as scratch:
        named = scratch.with_suffix(".part.gif")  # Pillow goes by the ending
        try:
            with writer.saving(figure, named, dpi=90):
                for time, frame in zip(solution.times, solution.frames, strict=True):
                    figure.clear()
                    field = _Field(f"u at time {time:.4g}", frame, "frame", (low, high))
                    for place, plane in enumerate(planes, 1):
                        _draw(figure.add_subplot(1, len(planes), place), solution, field, plane)
                    writer.grab_frame()
            named.replace(scratch)
        finally:
            named.unlink(missing_ok=True)
    return figure


def _range(values: Array) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return float(finite.min()), float(finite.max())


def _frames(solution: Record) -> list[_Field]:
    """Some of the times before the last. In 1D they are drawn with it instead."""
    if solution.times is None or solution.frames is None or solution.u.ndim == 1:
        return []
    shown = np.unique(
        np.linspace(0, solution.times.size - 1, 5 if solution.u.ndim == 2 else 3).round()
    )
    return [
        _Field(f"u at time {solution.times[k]:.4g}", solution.frames[k], "frame")
        for k in shown[:-1].astype(int)
    ]


def _draw(axes: Axes, solution: Record, field: _Field, plane: tuple[int, ...]) -> None:
    if len(plane) == 1:
        _draw_line(axes, solution, field)
    else:
        _draw_slice(axes, solution, field, plane)


def _changes_sign(u: Array) -> bool:
    if np.isnan(u).all():
        return False
    noise = 1e-8 * np.nanmax(np.abs(u))
    return bool(np.nanmin(u) < -noise and np.nanmax(u) > noise)


def _draw_line(axes: Axes, solution: Record, field: _Field) -> None:
    x, u = solution.axes[0], solution.u
    axes.plot(
        x,
        field.values,
        drawstyle="steps-mid" if field.kind == "policy" else "default",
        label="computed",
    )
    axes.set(title=field.title, xlabel=literal(solution.coordinates[0]))
    if field.limits and np.ptp(field.limits):
        axes.set_ylim(field.limits + np.ptp(field.limits) * np.array([-0.05, 0.05]))
    if field.kind != "solution":
        return
    if solution.times is not None and solution.frames is not None:
        for k in np.unique(np.linspace(0, solution.times.size - 1, 6).round())[:-1].astype(int):
            axes.plot(x, solution.frames[k], linewidth=0.8, label=f"at {solution.times[k]:.3g}")
    if solution.exact is not None:
        axes.plot(x, solution.exact, "k--", linewidth=1, label="exact")
    if _changes_sign(u):
        left = np.flatnonzero((u[:-1] * u[1:] <= 0) & (u[:-1] != u[1:]))
        zeros = x[left] + solution.h * u[left] / (u[left] - u[left + 1])
        axes.plot(zeros, np.zeros_like(zeros), "o", color="tab:red", label="u = 0")
    axes.legend()


def _draw_slice(axes: Axes, solution: Record, field: _Field, plane: tuple[int, ...]) -> None:
    names = [literal(name) for name in solution.coordinates]
    index = tuple(
        slice(None) if axis in plane else n // 2 for axis, n in enumerate(solution.u.shape)
    )
    x, y = (solution.axes[axis] for axis in plane)
    dx, dy = (solution.spacings[axis] / 2 for axis in plane)
    style = _colours(field)
    ticks = style.pop("ticks", None)
    image = axes.imshow(
        field.values[index].T,
        origin="lower",
        interpolation="nearest",
        extent=(x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy),
        aspect="equal" if 0.2 < np.ptp(x) / np.ptp(y) < 5 else "auto",
        **style,
    )
    axes.figure.colorbar(image, ax=axes, shrink=0.85, ticks=ticks)
    title = field.title
    if field.kind == "solution" and _changes_sign(solution.u[index]):
        axes.contour(x, y, solution.u[index].T, [0], colors="red", linewidths=1.2)
        title += ", with {u = 0}"
    for axis in set(range(solution.u.ndim)) - set(plane):
        title += f", at {names[axis]} = {solution.axes[axis][index[axis]]:.3g}"
    axes.set(title=title, xlabel=names[plane[0]], ylabel=names[plane[1]])


def _colours(field: _Field) -> dict[str, Any]:
    """One scale for all of a field's slices."""
    values = field.values[np.isfinite(field.values)]
    if not values.size:
        return {}
    if field.kind == "error":
        return {"cmap": "coolwarm", "norm": CenteredNorm(halfrange=np.abs(values).max() or 1)}
    if field.kind == "policy" and (levels := np.unique(values)).size <= _MOST_LEVELS:
        middles = (levels[1:] + levels[:-1]) / 2
        pad = np.diff(levels).min() / 2 if middles.size else 0.5
        norm = BoundaryNorm([levels[0] - pad, *middles, levels[-1] + pad], levels.size)
        return {"cmap": matplotlib.colormaps["tab10"], "norm": norm, "ticks": levels}
    return {
        "cmap": "plasma" if field.kind == "policy" else "viridis",
        **dict(zip(("vmin", "vmax"), field.limits or _range(values), strict=True)),
    }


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
    axes.set(title="residual max|G_h|", xlabel=f"{solution.solver.capitalize()} steps")
