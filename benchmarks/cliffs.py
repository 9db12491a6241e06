"""The cap's harder neighbours, each in units of the cap's own time; and a busy machine."""

import contextlib
import functools
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

from sympy import Interval, Matrix, cos, diag, sin, symbols

import codegen
from benchmarks.cases import isaacs
from benchmarks.timing import header, interleave, row
from codegen import Ball, Box, Control, Isaacs, Linear, Problem, Pucci, TwoPhase
from tests.support import FAMILIES, x, y

SQUARE, FAMILY = Box({x: (-1, 1), y: (-1, 1)}), Isaacs(FAMILIES[2])
a, b = symbols("a b")
INTERVALS = Isaacs(
    Control(
        Matrix([[2 + a, b / 2], [b / 2, 2 - a * b]]), drift=[cos(3 * a), sin(3 * b)], cost=a * b
    ),
    sup={a: Interval(-1, 1)},
    inf={b: Interval(-1, 1)},
)
CLIFFS = {
    "`Linear(diag(1, 1000))`, f = 1": (Problem(SQUARE, Linear(diag(1, 1000)), f=1, g=0), 512),
    "drift (−100 y, 100 x), f = 1": (
        Problem(SQUARE, Linear(Control(1, drift=[-100 * y, 100 * x])), f=1, g=0),
        512,
    ),
    "two phases, f = 1, g = x/4 − 0.3": (
        Problem(SQUARE, FAMILY, TwoPhase(1, 3), f=1, g=x / 4 - 0.3),
        512,
    ),
    "θ = 5, f = sin 4x cos 3y": (Problem(SQUARE, FAMILY, 5, f=sin(4 * x) * cos(3 * y), g=0), 512),
    "`Pucci(1, 400)` on a disc, f = 1, g = x²": (
        Problem(Ball({x: 0, y: 0}, 1), Pucci(1, 400), f=1, g=x**2),
        256,
    ),
    "two intervals of controls, with `exact`": (
        Problem(SQUARE, INTERVALS, exact=cos(x) * cos(y)),
        128,
    ),
}


def runs():
    modules = {"the cap, `monotone`": (isaacs(2, 2), 512), "the cap": (isaacs(2, 2), 512)}
    modules |= {name: (codegen.build(problem), n) for name, (problem, n) in CLIFFS.items()}
    found = {
        name: functools.partial(
            module.solve, n=n, scheme=None if "monotone" in name else "centred", cross_check=False
        )
        for name, (module, n) in modules.items()
    }
    last = list(found.values())[-1]
    return found | {"the same, with f given": functools.partial(last, f=last().f)}


@contextlib.contextmanager
def other_work(processes):
    hogs = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(processes)]
    try:
        yield
    finally:
        for hog in hogs:
            hog.kill()
            hog.wait()


def busy_machine():
    module = isaacs(2, 2)
    columns = "other busy processes", "257²", "513²", "1025²", "Euler"
    header("The time on one thread over that with the default threads", *columns)
    calls = {"n": 256}, {"n": 512}, {"n": 1024}, {"n": 512, "steps": 1000}
    for processes in (0, 1, 2, 4):
        with other_work(processes):
            pairs = [
                interleave(
                    {k: functools.partial(module.solve, threads=k, **call) for k in (None, 1)}, 7
                )
                for call in calls
            ]
        row(processes, *(f"{pair[1].median / pair[None].median:.2f}" for pair in pairs))
    study = functools.partial(codegen.study, module, h=[2 / n for n in range(500, 600, 10)])
    with ProcessPoolExecutor(2) as pool:
        timings = interleave({"alone": study, "pool": lambda: study(executor=pool)}, 5)
    header("A study of ten grids near 513²", "in one process", "on `ProcessPoolExecutor(2)`")
    row(*timings.values())


def harder_problems():
    solves = runs()
    answers = {name: solve() for name, solve in solves.items()}
    timings = interleave(solves, 7)
    columns = "problem", "grid", "Newton steps", "cycles", "time", "over the first"
    header("Harder problems, with `centred`", *columns)
    for (name, s), timing in zip(answers.items(), timings.values(), strict=True):
        ratio = timing.median / next(iter(timings.values())).median
        row(name, f"{len(s.u)}²", s.iterations, s.cycles, timing, f"{ratio:.1f}")


def main():
    warnings.simplefilter("ignore", codegen.CodegenWarning)
    harder_problems()
    busy_machine()


if __name__ == "__main__":
    main()
