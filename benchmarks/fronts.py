"""Equations with no diffusion, against scikit-fmm and hj_reachability."""

import functools
import importlib.util
import warnings

import numpy as np
from sympy import Interval, cos, lambdify, pi, sin, sqrt, symbols

from benchmarks.timing import header, interleave, row
from codegen import (
    Box,
    CodegenWarning,
    Control,
    Isaacs,
    Linear,
    Neumann,
    Region,
    Slope,
    StateConstraint,
)
from tests.support import SQUARE, built, x, y

a, b, p, t, psi = symbols("a b p t psi")
SPEED, HORIZON = 1 + sin(4 * x) * cos(3 * y) / 2, 2.8


def least_time():
    """To the edge of a square."""
    return built(SQUARE, Linear(0), hamiltonian=Slope(p, SPEED * p), f=1, g=0)


def pursuit():
    """Air3D: how near a pursuer can come, less 5, seen from an evader of the same speed."""
    box = Box({x: (-6, 20), y: (-10, 10), psi: (0, 2 * pi)}, periodic=[psi])
    motion = Control(0, drift=[5 * cos(psi) - 5 + a * y, 5 * sin(psi) - a * x, b - a])
    distance = sqrt(x**2 + y**2) - 5
    data = {"initial": distance, "upper": distance, "boundary": {True: Neumann(0)}}
    game = Isaacs(motion, sup={b: [-1, 1]}, inf={a: [-1, 1]})
    return built(box, game, f=0, time={t: (HORIZON, 0)}, **data)


def eikonal():
    columns = "grid", "Newton steps", "ours", "ns a node", "scikit-fmm", "ours over it"
    header("An eikonal equation", *columns)
    module = least_time()
    for n in (512, 1024, 2048):
        runs = {"ours": functools.partial(module.solve, n=n, cross_check=False)}
        answer = runs["ours"]()
        if importlib.util.find_spec("skfmm"):
            import skfmm

            level, speed = np.pad(np.ones((n - 1,) * 2), 1), lambdify((x, y), SPEED)
            speeds = speed(*np.ix_(*answer.axes))
            runs["peer"] = functools.partial(skfmm.travel_time, level, speeds, 2 / n, order=1)
            assert np.abs(runs["peer"]() - answer.u).max() < 1e-6
        ours, *peer = interleave(runs, 7 if n < 2000 else 3).values()
        theirs = [peer[0], f"{ours.median / peer[0].median:.2f}"] if peer else ["-", "-"]
        row(f"{n + 1}²", answer.iterations, ours, f"{1e9 * ours.median / n**2:.0f}", *theirs)


def other_eikonals():
    header("The same speed at 513², stated in other ways", "problem", "Newton steps", "time")
    water, motion = Region(x**2 + y**2 > 0.01, within=SQUARE), [SPEED * cos(a), SPEED * sin(a)]
    ends = {x**2 + y**2 < 0.02: 0, True: StateConstraint()}
    headings = Isaacs(Control(0, drift=motion, cost=1), sup={a: Interval(-pi, pi)})
    modules = {
        "with an interval of headings": built(SQUARE, headings, f=0, g=0),
        "to a small disc, with open edges": built(
            water, Linear(0), hamiltonian=Slope(p, SPEED * p), f=1, boundary=ends
        ),
    }
    runs = {k: functools.partial(m.solve, n=512, cross_check=False) for k, m in modules.items()}
    steps = [run().iterations for run in runs.values()]
    for (name, timing), count in zip(interleave(runs, 7).items(), steps, strict=True):
        row(name, count, timing)


def air3d():
    header("Air3D at 51 × 41 × 50", "solver", "error near the front", "time", "ours over it")
    solve = functools.partial(pursuit().solve, n=(50, 40, 50), frames=2, cross_check=False)
    runs, fine = {"ours": lambda: solve().u[..., :-1]}, None
    if importlib.util.find_spec("hj_reachability"):
        from benchmarks.peers import with_jax

        fine = with_jax.air3d((101, 81, 100), HORIZON, "high")()[::2, ::2, ::2]
        runs["hj_reachability"] = with_jax.air3d((51, 41, 50), HORIZON, "low")
    answers = [run() for run in runs.values()]
    timings = interleave(runs, 5)
    for (name, timing), u in zip(timings.items(), answers, strict=True):
        error = "-" if fine is None else f"{np.abs(u - fine)[np.abs(fine) < 1].mean():.3f}"
        row(name, error, timing, f"{timings['ours'].median / timing.median:.2f}")


def main():
    with warnings.catch_warnings(action="ignore", category=CodegenWarning):
        eikonal()
        other_eikonals()
        air3d()


if __name__ == "__main__":
    main()
