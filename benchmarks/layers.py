"""What an eigenvalue or a derivative costs, in plain solves."""

import functools
import warnings

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh
from sympy import Max, cos, pi, symbols

from benchmarks.timing import header, interleave, row
from codegen import Ball, Box, CodegenWarning, Control, Isaacs, Linear, Pucci, Slope
from tests.support import FAMILIES, SQUARE, built, x, y

a, p, t, S = symbols("a p t S")
DISC = Ball({x: 0, y: 0}, 1)


def quick(module, **options):
    return functools.partial(module.solve, scheme="centred", cross_check=False, **options)


def eigenvalues():
    header("An eigenvalue at 513²", "problem", "λ", "time", "a solve with f = 1", "ratio")
    torus = Box({x: (0, pi), y: (0, pi)}, periodic=[x, y])
    waves = {"hamiltonian": Slope(p, p**2), "f": cos(2 * x) * (2 + cos(2 * y))}
    cases = {
        "the Laplacian, on a square": (SQUARE, Linear(1), 0, "positive"),
        "the Laplacian, on a disc": (DISC, Linear(1), 0, "positive"),
        "`Pucci(1, 2)`, positive": (DISC, Pucci(1, 2), 0, "positive"),
        "`Pucci(1, 2)`, negative": (DISC, Pucci(1, 2), 0, "negative"),
        "the Laplacian with θ = 1": (DISC, Linear(1), 1, "positive"),
        "`Pucci(1, 2)` with θ = 2": (DISC, Pucci(1, 2), 2, "positive"),
    }
    pairs = {
        name: (built(*case, eigenvalue=kind), built(*case, f=-1 if kind == "negative" else 1, g=0))
        for name, (*case, kind) in cases.items()
    }
    pairs["additive, against a discount of 1"] = (
        built(torus, Linear(1), eigenvalue="additive", **waves),
        built(torus, Linear(Control(1, discount=1)), **waves),
    )
    for name, modules in pairs.items():
        runs = dict(enumerate(quick(module, n=512) for module in modules))
        answer, _ = (run() for run in runs.values())
        ours, plain = interleave(runs, 5).values()
        row(name, f"{answer.eigenvalue:.6f}", ours, plain, f"{ours.median / plain.median:.1f}")

    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (511, 511)) * 256**2
    matrix, ours = sparse.kronsum(line, line).tocsc(), quick(pairs[next(iter(pairs))][0], n=512)
    theirs = functools.partial(eigsh, matrix, 1, sigma=0, tol=1e-8)
    value = theirs()[0][0]
    assert np.isclose(value, ours().eigenvalue, rtol=1e-8)
    row("the square, by SciPy's `eigsh`", f"{value:.6f}", interleave({0: theirs}, 3)[0], "", "")


def derivatives():
    header("A derivative", "problem", "grid", "in", "solve", "with it", "solves added")
    share = Linear(Control((a * S) ** 2 / 10, drift=[0.05 * S], discount=0.05))
    payoff, defaults = Max(100 - S, 0), {"parameters": {a: 0.45}}
    option = {"f": 0, "g": 0, "initial": payoff, "time": {t: (1, 0)}} | defaults
    put, disc = (
        built(Box({S: (0, 400)}), share, **option),
        built(DISC, Pucci(a, 1), f=1, g=0, **defaults),
    )
    from_rest = {"f": 1, "g": 0, "initial": 0, "time": {t: (0, 1)}} | defaults
    cases = [
        (
            "the Isaacs family",
            built(SQUARE, Isaacs(FAMILIES[2]), 4 * a, f=1, g=0, **defaults),
            512,
            ["a"],
        ),
        ("Pucci on a disc", disc, 512, ["a", "x", "x,y"]),
        ("an obstacle", built(SQUARE, Linear(1), f=-3, g=0, lower=-a, **defaults), 512, ["a"]),
        ("a European put", put, 1600, ["a", "S", "S,S"]),
        ("an American put", built(Box({S: (0, 400)}), share, lower=payoff, **option), 1600, ["a"]),
        ("the heat equation", built(SQUARE, Linear(a), **from_rest), 128, ["a", "t"]),
        ("Pucci, with time", built(SQUARE, Pucci(a, 1), **from_rest), 128, ["a"]),
    ]
    for name, module, n, names in cases:
        runs = {own: quick(module, n=n, diff=own) for own in (None, *names)}
        answer, *_ = (run() for run in runs.values())
        grid = " × ".join(map(str, answer.shape))
        plain, *timings = interleave(runs, 9).values()
        for own, timing in zip(names, timings, strict=True):
            label = "a parameter" if own == "a" else f"`{own}`"
            row(name, grid, label, plain, timing, f"{timing.median / plain.median - 1:.2f}")


def main():
    with warnings.catch_warnings(action="ignore", category=CodegenWarning):
        eigenvalues()
        derivatives()


if __name__ == "__main__":
    main()
