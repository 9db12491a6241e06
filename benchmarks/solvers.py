"""Whole solves: against the peers, against our own residual, and one scheme against the other."""

import functools
import importlib.util

import numpy as np
from sympy import exp, sin

import codegen
from benchmarks.cases import isaacs, x, y
from benchmarks.peers import newton
from benchmarks.timing import header, interleave, row
from codegen.runtime.options import Options

DIRECTIONS = np.array([[1, 0], [0, 1], [1, 1], [1, -1]])


def exact_on(module, n):
    """The peers cut no arms, so all are given g as an array, at the nodes whose stencil leaves."""
    return module.solve(n=n, steps=0).exact


def levels_of(module, n, theta, weigh):
    """The peers get f and g ready sampled, outside their time. Ours samples them inside."""
    levels = []
    for cells in reversed([n >> k for k in range(n.bit_length() - 3)]):
        problem = module._model.discretise(Options(n=cells), arrays={"g": exact_on(module, cells)})
        f, g = (problem.layout.view(flat) for flat in (problem.f, problem.iterate(np.zeros(()))))
        f = np.where(problem.unknown, f, 0)
        levels.append(
            newton.Level(problem.grid.axes, problem.unknown, f, g, theta, DIRECTIONS, weigh)
        )
    return levels


def against_peers(label, module, n, theta, weigh):
    levels = levels_of(module, n, theta, weigh)
    peers = {"PyAMG": newton.newton_with_pyamg}
    if importlib.util.find_spec("agd"):
        peers["AGD"] = newton.newton_with_agd
    runs = {
        name: functools.partial(newton.solve_nested, levels, peer) for name, peer in peers.items()
    }
    ours = functools.partial(module.solve, n=n)
    if not levels[-1].unknown[1:-1, 1:-1].all():
        ours = functools.partial(ours, g=exact_on(module, n))
    answer = ours().u
    for name, run in runs.items():
        gap = np.nanmax(np.abs(run() - answer))
        assert gap < 1e-6, f"{name} is off by {gap}"
    timings = interleave({"ours": ours, **runs}, 5)
    ratios = {name: f"{timings[name].median / timings['ours'].median:.0f}×" for name in runs}
    row(
        label,
        timings["ours"],
        *(cell.get(name, "-") for name in ("PyAMG", "AGD") for cell in (timings, ratios)),
    )


def in_residuals():
    module = isaacs(2, 2)
    problem = module._model.discretise(Options(n=1024))
    system = module._model.bind(problem)
    u, out = problem.iterate(module.solve(n=1024).u), problem.layout.zeros()
    timings = interleave(
        {
            "solve": lambda: module.solve(n=1024),
            "hundred": lambda: [system.residual(u, out) for _ in range(100)],
        },
        9,
    )
    ratio = 100 * timings["solve"].median / timings["hundred"].median
    header(
        "A solve at 1025² in evaluations of the residual",
        "solve",
        "100 residuals",
        "residuals a solve",
    )
    row(timings["solve"], timings["hundred"], f"{ratio:.0f}")


def cells_for(module, scheme, error):
    """The coarsest grid with an even number of cells that is within the error, by bisection."""
    low, high = 4, 1024
    while high - low > 1:
        middle = (low + high) // 2
        is_enough = module.solve(n=2 * middle, scheme=scheme, cross_check=False).error <= error
        low, high = (low, middle) if is_enough else (middle, high)
    return 2 * high


def time_to_error():
    module = isaacs(2, 2)
    first, second = (cells_for(module, scheme, 3e-3) for scheme in ("monotone", "second-order"))

    def ten_times(cross_check):
        return lambda: [
            module.solve(n=second, scheme="second-order", cross_check=cross_check)
            for _ in range(10)
        ]

    runs = {"monotone": lambda: module.solve(n=first), "second-order": ten_times(False)}
    timings = interleave(runs | {"second-order with its cross-check": ten_times(True)}, 21)
    slowest = timings.pop("monotone")
    header("Time to an error of 3e-3 on the cap", "scheme", "grid", "time", "against monotone")
    row("monotone", f"{first + 1}²", slowest, "1×")
    for name, timing in timings.items():
        each = timing._replace(median=timing.median / 10)
        row(name, f"{second + 1}²", each, f"{slowest.median / each.median:.0f}×")


def main():
    header("Whole solves", "problem", "ours", "Newton with PyAMG", "ratio", "AGD", "ratio")
    against_peers("Isaacs cap, 513²", isaacs(2, 2), 512, 2, newton.isaacs_weights)
    exact = exp(x / 2) + y + sin(x + 2 * y) / 5
    disc = codegen.Problem(codegen.Ball({x: 0, y: 0}, 1), codegen.Pucci(1, 3), theta=1, exact=exact)
    against_peers(
        "Pucci(1, 3) on a disc, 257²", codegen.build(disc), 256, 1, newton.pucci_weights(1, 3)
    )
    in_residuals()
    time_to_error()


if __name__ == "__main__":
    main()
