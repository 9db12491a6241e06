"""Error against h."""

from os import PathLike

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from codegen.runtime.result.canvas import Picture, finish, literal, without_tex
from codegen.studies.runs import Run, has_exact, swept_parameters


@without_tex
def plot_study(
    title: str,
    groups: list[list[Run]],
    orders: list[float | None],
    path: str | PathLike[str] | None,
) -> Figure:
    """One pair of lines, for the two norms, for each series."""
    figure = Picture(figsize=(6.4, 4.8), layout="constrained")
    axes, runs = figure.add_subplot(), [run for series in groups for run in series]
    for series, order in zip(groups, orders, strict=True):
        rows = sorted((run.h, run.error, run.error_l2) for run in series if run.error)
        if not rows:
            continue
        h, largest, l2 = np.array(rows, float).T
        first = series[0]
        parts = [f"{literal(name)} = {first.parameters[name]:g}" for name in swept_parameters(runs)]
        parts += [f"ε = {first.eps:g}"] if first.eps else []
        parts += [f"order {order:.2f}"] if order is not None else []
        (line,) = axes.loglog(
            h, largest, "o-", label=", ".join(["λ" if np.isnan(l2).all() else "max", *parts])
        )
        if not np.isnan(l2).all():  # an eigenvalue has no such norm
            axes.loglog(h, l2, "s:", color=line.get_color(), markersize=4, label="L²")
    if axes.lines:
        spacings = sorted({run.h for run in runs if run.error})
        axes.set_xticks(spacings, [f"{h:.3g}" for h in spacings])
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.legend(fontsize="small")
    axes.grid(alpha=0.3, which="both")
    label = "error" if has_exact(runs) else "distance from the next finer grid"
    axes.set(title=title, xlabel="h", ylabel=label)
    return finish(figure, path)
