"""Monge-Ampère against AGD, and what an obstacle costs."""

import functools
import importlib.util
import time

import numpy as np
from sympy import Max, Piecewise, lambdify, sqrt

import codegen
from benchmarks.peers import monge_ampere
from benchmarks.timing import header, interleave, row
from codegen import Box, Isaacs, Linear, MongeAmpere, Problem
from tests.support import CONVEX, FAMILIES, x, y


def against_agd():
    header("Monge-Ampère at 257²", "solution", "error", "Newton steps", "ours", "AGD", "ratio")
    for name, exact in CONVEX.items():
        module = codegen.build(Problem(Box({x: (0, 1), y: (0, 1)}), MongeAmpere(), exact=exact))
        ours = functools.partial(module.solve, n=256, cross_check=False)
        answer, timing = ours(), interleave({"ours": ours}, 5)["ours"]
        theirs = ["-", "-"]
        if importlib.util.find_spec("agd"):
            sources = [np.nan_to_num(module.solve(n=8 << k, steps=0).f) for k in range(6)]
            started = time.perf_counter()
            u = monge_ampere.solve_nested(lambdify((x, y), exact), sources)
            seconds = time.perf_counter() - started
            assert np.abs(u - answer.u).max() < 1e-6, f"AGD is off by {np.abs(u - answer.u).max()}"
            theirs = [f"{seconds:.1f} s", f"{seconds / timing.median:.0f}×"]
        row(name, f"{answer.error:.1e}", answer.iterations, timing, *theirs)


def obstacles():
    header("An obstacle at 1025²", "problem", "without", "with", "ratio", "Newton steps", "cycles")
    square, r = Box({x: (-2, 2), y: (-2, 2)}), sqrt(x**2 + y**2)
    dome = Piecewise((sqrt(1 - r**2), r <= 0.9), ((1 - 0.9 * r) / sqrt(0.19), True))
    cases = {
        "a membrane over a dome": (Linear(1), 0, -0.1, {"lower": dome}),
        "plastic torsion": (Linear(1), 0, 2, {"upper": 2 - Max(abs(x), abs(y))}),
        "the Isaacs family, θ = 2": (Isaacs(FAMILIES[2]), 2, -1, {"lower": -0.6}),
    }
    for name, (F, theta, f, obstacle) in cases.items():
        runs = {
            key: functools.partial(
                codegen.build(Problem(square, F, theta, f=f, g=0, **more)).solve,
                n=1024,
                scheme="centred",
                cross_check=False,
            )
            for key, more in (("without", {}), ("with", obstacle))
        }
        _, answer = (run() for run in runs.values())
        assert answer.contact.any()
        without, held = interleave(runs, 5).values()
        row(
            name,
            without,
            held,
            f"{held.median / without.median:.1f}",
            answer.iterations,
            answer.cycles,
        )


def main():
    against_agd()
    obstacles()


if __name__ == "__main__":
    main()
