"""The figures that the paper prints, beside ours. With --plot, its four pictures too."""

import argparse
import runpy
import warnings
from pathlib import Path

from matplotlib import colormaps
from matplotlib.figure import Figure

import codegen
from benchmarks.timing import header, row

EXAMPLES = Path(__file__).parents[1] / "examples"
H, RHO, OUTER = 0.01, 1e-6, 10
# From Pimentel and Sousa: each example's final time and error, and Table 1 by h and ε.
FIGURES = {1: (1, 8.2137e-3), 2: (1, 3.7964e-2), 3: (0.3, 4.2872e-3), 4: (0.3, 1.3393e-2)}
TABLE_1 = {
    0.04: {0.01: 5.7619e-2, 0.02: 2.8996e-2, 0.05: 2.5482e-2, 0.06: 2.5808e-2, 0.08: 2.6106e-2},
    0.01: {0.005: 9.4718e-4, 0.01: 8.1399e-4, 0.05: 6.1486e-3, 0.1: 1.1983e-2, 0.5: 4.3329e-2},
    0.005: {0.001: 2.4970e-3, 0.005: 2.1950e-3, 0.05: 4.4726e-3, 0.1: 1.0305e-2, 0.5: 4.2531e-2},
}


def example(number):
    return codegen.build(runpy.run_path(str(EXAMPLES / f"paper_{number}.py"))["problem"])


def print_tables():
    columns = (
        "example",
        "T",
        "paper",
        "published, Euler",
        "monotone, converged",
        "second-order, converged",
    )
    header("Maximum errors at h = 0.01", *columns)
    for number, (T, printed) in FIGURES.items():
        module = example(number)
        runs = [module.solve(H, scheme="published", rho=RHO, T=T, outer=OUTER)]
        runs += [module.solve(H, scheme=scheme) for scheme in ("monotone", "second-order")]
        row(number, T, f"{printed:.4e}", *(f"{run.error:.4e}" for run in runs))

    header(
        "Table 1: Example 1 with ρ = 0.01 h² and T = 1", "h", "ε", "paper", "ours", "ours / paper"
    )
    module = example(1)
    for h, entries in TABLE_1.items():
        for eps, printed in entries.items():
            error = module.solve(h, eps=eps, scheme="published", rho=0.01 * h**2, T=1).error
            row(h, eps, f"{printed:.4e}", f"{error:.4e}", f"{error / printed:.2f}")


def draw(path):
    """Each example's first iterate and exact solution, and ten Euler iterates between them."""
    figure = Figure(figsize=(10, 7), layout="constrained")
    for axes, (number, (T, _)) in zip(figure.subplots(2, 2).flat, FIGURES.items(), strict=True):
        module = example(number)
        iterate = module.solve(H, steps=0)
        (x,) = iterate.axes
        axes.plot(x, iterate.u, color="tab:blue", label="first iterate")
        for part in range(1, OUTER + 1):
            iterate = module.solve(
                H, scheme="published", rho=RHO, T=T / OUTER, outer=1, initial=iterate.u
            )
            label = f"Euler, every T/{OUTER}" if part == OUTER else None
            axes.plot(
                x,
                iterate.u,
                color=colormaps["Greys"](0.3 + 0.06 * part),
                linewidth=0.8,
                label=label,
            )
        axes.plot(x, iterate.exact, "--", color="tab:red", label="exact")
        axes.set(title=f"Example {number}: error {iterate.error:.2e} at T = {T}", xlabel="x")
        axes.legend(fontsize="small")
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE", type=Path)
    path = parser.parse_args().plot
    warnings.simplefilter("ignore", codegen.CodegenWarning)  # f < 0, as docs/paper.md explains
    print_tables()
    if path:
        draw(path)


if __name__ == "__main__":
    main()
