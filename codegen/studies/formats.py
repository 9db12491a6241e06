"""A study's table as text, CSV, Markdown and LaTeX."""

import csv
import io
import re
from typing import Any, NamedTuple

from codegen.studies.runs import Run, has_exact, swept_parameters


class _Column(NamedTuple):
    key: str
    title: str
    format: str
    values: list[Any]

    def cells(self) -> list[str]:
        return ["-" if value is None else format(value, self.format) for value in self.values]


def _columns(runs: list[Run]) -> list[_Column]:
    solutions = [run.solution for run in runs]
    measure = "error" if has_exact(runs) else "difference"
    states = [
        "failed" if run.failure else "yes" if run.solution and run.solution.converged else "no"
        for run in runs
    ]
    columns = [
        _Column("h", "h", ".6g", [run.h for run in runs]),
        _Column("eps", "ε", ".4g", [run.solution.eps if run.solution else run.eps for run in runs]),
        _Column(measure, f"max {measure}", ".3e", [run.error for run in runs]),
        _Column(f"{measure}_l2", f"L² {measure}", ".3e", [run.error_l2 for run in runs]),
        _Column("order", "order", ".2f", [run.order for run in runs]),
        _Column("iterations", "iterations", "d", [s and s.iterations for s in solutions]),
        _Column("seconds", "seconds", ".3f", [s and s.seconds["solve"] for s in solutions]),
        _Column("converged", "converged", "", states),
        _Column("error_estimate", "estimate", ".2e", [s and s.main_estimate for s in solutions]),
    ]
    eigenvalues = [s and s.eigenvalue for s in solutions]
    if any(value is not None for value in eigenvalues):
        columns[1] = _Column("eigenvalue", "λ", ".10g", eigenvalues)  # its scheme has no ε
        columns[-1] = columns[-1]._replace(key="eigenvalue_estimate")
        if measure == "difference":
            columns[2:4] = [columns[2]._replace(title="difference in λ")]
    taken = {label for column in columns for label in (column.key, column.title)}
    labels = {
        name: f"parameter {name}" if name in taken else name for name in swept_parameters(runs)
    }
    swept = [
        _Column(label, label, ".6g", [r.parameters[name] for r in runs])
        for name, label in labels.items()
    ]
    return swept + columns


def as_text(runs: list[Run], orders: list[float | None]) -> str:
    """Aligned columns, and the fitted orders."""
    columns = [[column.title, *column.cells()] for column in _columns(runs)]
    padded = [[cell.rjust(max(map(len, cells))) for cell in cells] for cells in columns]
    lines = ["  ".join(row) for row in zip(*padded, strict=True)]
    if any(order is not None for order in orders):
        lines.append("fitted order: " + ", ".join("-" if p is None else f"{p:.2f}" for p in orders))
    return "\n".join(lines)


def as_csv(runs: list[Run]) -> str:
    """Numbers in full precision."""
    text = io.StringIO()
    columns = ([column.key, *column.values] for column in _columns(runs))
    csv.writer(text, lineterminator="\n").writerows(zip(*columns, strict=True))
    return text.getvalue()


def as_markdown(runs: list[Run]) -> str:
    """A pipe table."""
    columns = [
        [re.sub(r"([|\\*_`<])", r"\\\1", " ".join(c.title.split())), "---:", *c.cells()]
        for c in _columns(runs)
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in zip(*columns, strict=True))


def as_latex(runs: list[Run]) -> str:
    """A `tabular` that needs no package."""
    from codegen.spec.display import text_latex

    def cell(text: str) -> str:
        number = re.fullmatch(r"(-?[\d.]+)e([-+]\d+)", text)
        return rf"${number[1]} \times 10^{{{int(number[2])}}}$" if number else text

    columns = [
        ["$h$" if c.key == "h" else text_latex(c.title), *map(cell, c.cells())]
        for c in _columns(runs)
    ]
    head, *rows = (" & ".join(row) + r" \\" for row in zip(*columns, strict=True))
    opening, rule = rf"\begin{{tabular}}{{{'r' * len(columns)}}}", r"\hline"
    return "\n".join([opening, rule, head, rule, *rows, rule, r"\end{tabular}", ""])


WRITERS = {".csv": as_csv, ".md": as_markdown, ".tex": as_latex}
