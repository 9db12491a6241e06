"""Problems with time, against QuantLib and py-pde. Each takes its coarsest grid that will do."""

import functools
import importlib.util
import itertools
import runpy
import warnings
from pathlib import Path

import numpy as np
from sympy import exp, lambdify, pi, sin, symbols

import codegen
from benchmarks.timing import header, interleave, row
from codegen import Box, Linear, Problem

SPOTS, PRICES = [8, 9, 10, 11, 12], np.array([2, 1.10763, 0.520038, 0.213681, 0.082046])


def example(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))["problem"]


def ladder(first):
    """Cells that grow by a tenth."""
    return (2 * round(first * 1.1**k / 2) for k in range(60))


def heston():
    solve = functools.partial(codegen.build(example("heston")).solve, cross_check=False)
    grids = sorted(itertools.product(range(80, 241, 20), range(24, 81, 8)), key=np.prod)
    n = next(n for n in grids if np.abs(solve(n=n).at(SPOTS, 0.0625) - PRICES).max() <= 2e-4)
    runs, theirs = {"ours": lambda: solve(n=n).at(SPOTS, 0.0625)}, None
    if importlib.util.find_spec("QuantLib"):
        from benchmarks.peers.with_quantlib import heston_put

        sizes = itertools.product((50, 100, 200, 400), (50, 100, 150, 200, 400), (15, 25, 50))
        theirs = next(
            grid
            for grid in sorted(sizes, key=np.prod)
            if all(
                abs(heston_put(s, *grid) - p) <= 2e-4 for s, p in zip(SPOTS, PRICES, strict=True)
            )
        )
        runs["QuantLib, one price"] = lambda: heston_put(10, *theirs)
    header("Heston's American put to 2e-4", "solver", "grid", "time", "ours over it")
    timings = interleave(runs, 11)
    for (name, timing), grid in zip(timings.items(), (n, theirs), strict=False):
        row(
            name,
            " × ".join(map(str, grid)),
            timing,
            f"{timings['ours'].median / timing.median:.2f}",
        )


def parabolic(label, problem, peer, diffusivity, first):
    """`first` is where the search for the peer's grid starts."""
    solve = functools.partial(codegen.build(problem).solve, cross_check=False)
    n = next(n for n in ladder(40) if solve(n=n).error <= 1e-4)
    runs, cells = {"ours": lambda: solve(n=n)}, "-"
    if importlib.util.find_spec("pde"):
        from benchmarks.peers import with_pde

        exact = lambdify([*problem.coordinates, problem.time.symbol], problem.data["exact"])
        bounds, span = np.array(problem.domain.sides, float), tuple(map(float, problem.time[1:]))
        for cells in ladder(first):
            run = with_pde.Run(getattr(with_pde, peer)(), bounds, cells, span, exact, diffusivity)
            if run.error() <= 1e-4:
                break
        runs |= {"solve": run.solve, "steps": run.error}
    ours, *theirs = interleave(runs, 5 if first < 1000 else 1).values()
    row(label, n, ours, cells, *(c for t in theirs for c in (t, f"{ours.median / t.median:.2g}")))


def wall():
    """A rod at rest, whose end is then heated and cooled thirty times."""
    x, t = symbols("x t")
    data = {"f": 0, "g": sin(20 * t) * (1 - x), "initial": 0, "time": {t: (0, 10)}}
    return Problem(Box({x: (0, 1)}), Linear(1), **data)


def steps_and_estimates():
    columns = "problem", "grid", "steps", "solve", "µs a step", "the estimate, in solves"
    header("The cost of a step, and of the estimate", *columns)
    problems = {"a wall that changes": (wall(), None)}
    names = "american_put", "american_put", "heston", "pursuit", "curvature_flow"
    for name, n in zip(names, (None, 3000, None, None, None), strict=True):
        problems[f"`{name}.py`" + " " * bool(n)] = example(name), n
    for name, (problem, n) in problems.items():
        solve = functools.partial(codegen.build(problem).solve, n=n)
        answer = solve()
        plain, whole = interleave(
            {c: functools.partial(solve, cross_check=c) for c in (False, True)}, 5
        ).values()
        grid, steps = " × ".join(map(str, answer.shape)), answer.time_steps
        share = f"{whole.median / plain.median - 1:.1f}"
        row(name.strip(), grid, steps, plain, f"{1e6 * plain.median / steps:.0f}", share)


def main():
    warnings.simplefilter("ignore", codegen.CodegenWarning)
    steps_and_estimates()
    heston()
    columns = "problem", "our cells", "ours", "its cells", "its `solve`", "ours over it"
    header("To 1e-4, against py-pde", *columns, "its compiled steps alone", "ours over it")
    x, y, t = symbols("x y t")
    mode, square = exp(-2 * pi**2 * t) * sin(pi * x) * sin(pi * y), Box({x: (0, 1), y: (0, 1)})
    heat = Problem(square, Linear(1), exact=mode, f=0, g=0, time={t: (0, 0.1)})
    parabolic("the heat equation in 2D", heat, "heat", 1, 40)
    front = example("barenblatt")
    parabolic("Barenblatt's front", front, "Spreading", 0.87, 10_800)
    parabolic("the same, with py-pde in divergence form", front, "Conserving", 0.87, 40)


if __name__ == "__main__":
    main()
