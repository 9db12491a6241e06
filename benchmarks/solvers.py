"""Whole solves: against the peers, against our own residual, and one scheme against the other."""

import functools
import importlib.util

import numpy as np
from sympy import exp, sin

import codegen
from benchmarks.cases import isaacs
from benchmarks.peers import newton
from benchmarks.timing import header, interleave, row
from codegen.runtime.options import Options
from tests.support import x, y

DIRECTIONS = np.array([[1, 0], [0, 1], [1, 1], [1, -1]])


def exact_on(module, n):
    """The peers cut no arms, so all are given g as an array, at the nodes whose stencil leaves."""
    return module.solve(n=n, steps=0).exact


def levels_of(module, n, theta, weigh):
    """The peers get f and g ready sampled, outside their time. Ours samples them inside."""
    levels = []
    for cells in reversed([n >> k for k in range(n.bit_length() - 3)]):
        discrete = module._model.discretise(Options(n=cells), arrays={"g": exact_on(module, cells)})
        f, g = (
            discrete.space.view(flat)
            for flat in (discrete.source.values, discrete.iterate(np.zeros(())))
        )
        f = np.where(discrete.space.unknown, f, 0)
        levels.append(
            newton.Level(discrete.grid.axes, discrete.space.unknown, f, g, theta, DIRECTIONS, weigh)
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
    ours = functools.partial(module.solve, n=n, cross_check=False)
    if not levels[-1].unknown[1:-1, 1:-1].all():
        ours = functools.partial(ours, g=exact_on(module, n))
    answer = ours().u
    for name, run in runs.items():
        gap = np.nanmax(np.abs(run() - answer))
        assert gap < 1e-6, f"{name} is off by {gap}"
    slowest = {name: runs.pop(name) for name in runs.keys() & {"AGD"}}
    timings = interleave({"ours": ours, "alone": functools.partial(ours, threads=1), **runs}, 7)
    timings, runs = timings | interleave(slowest, 1), runs | slowest
    for name in runs:
        ratios = (f"{timings[name].median / timings[key].median:.0f}×" for key in ("ours", "alone"))
        row(label, timings["ours"], timings["alone"], name, timings[name], *ratios)


def in_residuals():
    module = isaacs(2, 2)
    discrete = module._model.discretise(Options(n=1024))
    system = module._model.bind(discrete)
    u, out = discrete.iterate(module.solve(n=1024).u), discrete.space.zeros()
    timings = interleave(
        {
            "solve": lambda: module.solve(n=1024, cross_check=False),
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
    cells = {
        scheme: cells_for(module, scheme, 3e-3)
        for scheme in ("monotone", "second-order", "centred")
    }
    runs = {
        (scheme, checked): functools.partial(module.solve, n=n, scheme=scheme, cross_check=checked)
        for scheme, n in cells.items()
        for checked in (False, True)
    }
    timings = interleave(runs, 11)
    columns = (
        "scheme",
        "grid",
        "time",
        "against monotone",
        "with its cross-checks",
        "against monotone",
    )
    header("Time to an error of 3e-3 on the cap", *columns)
    for scheme, n in cells.items():
        ratios = {
            c: timings["monotone", c].median / timings[scheme, c].median for c in (False, True)
        }
        row(
            scheme,
            f"{n + 1}²",
            *(cell for c in ratios for cell in (timings[scheme, c], f"{ratios[c]:.0f}×")),
        )


def time_to_accuracy():
    module = isaacs(2, 2)
    runs = {
        "default, 513², no cross-checks": functools.partial(module.solve, n=512, cross_check=False),
        "default, 513²": functools.partial(module.solve, n=512),
        "centred, 513²": functools.partial(module.solve, n=512, scheme="centred"),
        "accuracy 1e-5": functools.partial(module.solve, accuracy=1e-5),
    }
    timings = interleave(runs, 7)
    header(
        "The cost of accuracy, on the cap", "solve", "grid", "error", "estimate", "time", "ratio"
    )
    for (name, timing), solve in zip(timings.items(), runs.values(), strict=True):
        s, ratio = solve(), timing.median / next(iter(timings.values())).median
        estimate = "-" if s.error_estimate is None else f"{s.error_estimate:.1e}"
        row(name, f"{len(s.u)}²", f"{s.error:.1e}", estimate, timing, f"{ratio:.2f}")


def main():
    columns = "ours", "on one thread", "peer", "its time", "ratio", "on one thread"
    header("Whole solves", "problem", *columns)
    against_peers("Isaacs cap, 513²", isaacs(2, 2), 512, 2, newton.isaacs_weights)
    exact = exp(x / 2) + y + sin(x + 2 * y) / 5
    disc = codegen.Problem(codegen.Ball({x: 0, y: 0}, 1), codegen.Pucci(1, 3), theta=1, exact=exact)
    against_peers(
        "Pucci(1, 3) on a disc, 257²", codegen.build(disc), 256, 1, newton.pucci_weights(1, 3)
    )
    in_residuals()
    time_to_error()
    time_to_accuracy()


if __name__ == "__main__":
    main()
