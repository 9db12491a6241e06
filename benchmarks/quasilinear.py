"""Coefficients that follow Du: against the cap, and against finite elements."""

import functools
import importlib.util
import time

import numpy as np
from sympy import Eq, Function, Rational, cos, hessian, log, sqrt

import codegen
from benchmarks.cases import isaacs
from benchmarks.scaling import peak_bytes
from benchmarks.timing import header, interleave, row
from codegen import Ball, Box, Problem, divergence, gradient, laplacian
from tests.support import SQUARE, x, y

u = Function("u")(x, y)
Du = gradient(u)
SMOOTH = {
    "Scherk's surface": (SQUARE, divergence(Du / sqrt(1 + Du.dot(Du))), log(cos(y) / cos(x))),
    "the normalised 4-Laplacian": (
        Box({x: (0.5, 1.5), y: (0.5, 1.5)}),
        laplacian(u) + 2 * Du.dot(hessian(u, [x, y]) * Du) / Du.dot(Du),
        (x**2 + y**2) ** Rational(1, 3),
    ),
}
TARGET = 1e-5


def smooth(name):
    domain, equation, exact = SMOOTH[name]
    return codegen.build(Problem(domain, equation=equation, exact=exact))


def against_the_cap():
    columns = "error", "Newton steps", "cycles", "time", "over the cap", "bytes an unknown"
    header("Quasilinear, at 513²", "problem", *columns)
    modules = {"the cap": isaacs(2, 2)} | {name: smooth(name) for name in SMOOTH}
    runs = {
        name: functools.partial(module.solve, n=512, scheme="centred", cross_check=False)
        for name, module in modules.items()
    }
    answers, timings = {name: run() for name, run in runs.items()}, interleave(runs, 11)
    for name, answer in answers.items():
        ratio = timings[name].median / timings["the cap"].median
        sizes = (f"{_bytes(name, n) / n**2:.0f}" for n in (512, 1024, 2048) if name in SMOOTH)
        counts = answer.iterations, answer.cycles
        row(name, f"{answer.error:.1e}", *counts, timings[name], f"{ratio:.1f}", ", ".join(sizes))


def _bytes(name, n):
    return peak_bytes(f"from benchmarks.quasilinear import smooth\nmodule = smooth({name!r})", n)[0]


def _error(p, points, values):
    exact = (p - 1) / p * 2 ** (-1 / (p - 1)) * (1 - np.hypot(*points) ** (p / (p - 1)))
    return np.nanmax(np.abs(values - exact))


def _until_accurate(p, solve, sizes, most_seconds=150):
    """The first size that meets the target, its error and its time; or the last that was tried."""
    for size in sizes:
        started = time.perf_counter()
        points, values = solve(size)
        seconds = time.perf_counter() - started
        if (error := _error(p, points, values)) <= TARGET or seconds > most_seconds / 6:
            break
    return np.count_nonzero(~np.isnan(values)), error, seconds


def against_finite_elements():
    from benchmarks.peers.with_skfem import torsion

    header(
        "p-torsion, to an error of 1e-5", "p", "method", "unknowns", "error", "time", "over ours"
    )
    for p in (1.5, 4):
        equation = Eq(-divergence(Du.norm() ** (p - 2) * Du), 1)
        module = codegen.build(Problem(Ball({x: 0, y: 0}, 1), equation=equation, g=0))

        def ours(n, module=module):
            answer = module.solve(n=n, cross_check=False)
            return np.meshgrid(*answer.axes, indexing="ij"), answer.u

        ours(16)
        methods = {"ours": (ours, [round(2 ** (k / 2 + 5)) * 2 for k in range(13)])}
        for degree in (1, 2):
            solve = functools.partial(torsion, p, degree=degree)
            methods[f"scikit-fem, P{degree}"] = solve, range(3, 11)
        found = {name: _until_accurate(p, *method) for name, method in methods.items()}
        for name, (count, error, seconds) in found.items():
            ratio = f"{'over ' * int(error > TARGET)}{seconds / found['ours'][2]:.2g}×"
            row(p, name, count, f"{error:.1e}", f"{seconds:.2g} s", ratio)


def main():
    against_the_cap()
    if importlib.util.find_spec("skfem"):
        against_finite_elements()


if __name__ == "__main__":
    main()
