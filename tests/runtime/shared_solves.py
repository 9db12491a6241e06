"""Solves that test_mpi.py makes both on one process and on several."""

import functools

import numpy as np
from sympy import Eq, Heaviside, Interval, Matrix, Piecewise, cos, diag, pi, sin, symbols

from codegen import (
    Ball,
    Bellman,
    Box,
    Control,
    Isaacs,
    Linear,
    Neumann,
    Region,
    Robin,
    Slope,
    StateConstraint,
)
from tests.support import CUBE, SQUARE, built, example, x, y, z

t = symbols("t")
LEANING = Matrix([[3, 1, -1], [1, 2, 0.5], [-1, 0.5, 2]])


def torus():
    box = Box({x: (0, 2), y: (0, 2), z: (0, 1)}, periodic=[x, y])
    boundary = {z >= 1: Robin(2, sin(pi * y)), z <= 0: Neumann(1)}
    return built(box, Linear(LEANING), f=cos(pi * x) + sin(pi * y) * z, boundary=boundary)


def lopsided():
    """It leaves the last blocks empty, and its directions differ from block to block."""
    domain = Region((x + 0.6) ** 2 + y**2 / 4 < 0.15, within=SQUARE)
    F = Linear([[1, 4 * x + 2.4], [4 * x + 2.4, 4]])
    return built(domain, F, 1, f=Piecewise((3, y > x + 0.6), (1, True)), g=x * y)


def heated_strip():
    box, boundary = Box({x: (0, 3), y: (0, 1)}, periodic=[y]), {x >= 3: Robin(1 + t, t)}
    F = Linear(Control([[1, 0.5], [0.5, 1]], drift=[1, 2]))
    start = x * cos(2 * pi * y)
    return built(box, F, f=sin(t + x), g=t, boundary=boundary, time={t: (0, 0.3)}, initial=start)


def pulses():
    """A date, a spot that passes, and an obstacle that holds for an instant on some blocks."""
    spot = Piecewise((40, (x - 9 * (t - 0.4)) ** 2 + y**2 < 0.1), (0, True))
    lower = Piecewise((1, Eq(t, 0.75) & (x > 0.33)), (-1, True))
    walls = {x <= -1: Heaviside(t - 0.2) * sin(3 * t), True: Neumann(0)}
    return built(
        SQUARE, Linear(1), f=spot, lower=lower, boundary=walls, initial=0, time={t: (0, 1)}
    )


def maze():
    walls = Region((abs(x) > 0.1) | (y > 0.5), within=SQUARE)
    F = Bellman([Control(0, drift=d, cost=1) for d in ([1, 0], [-1, 0], [0, 1], [0, -1])])
    return built(walls, F, f=0, boundary={x <= -1: 0, True: 50})


def plateau():
    return built(Ball({x: 0, y: 0}, 1), Linear(Control(1, discount=50)), 2, f=1e-3, g=1 + x / 9)


def basin():
    """With a law for σ, the source is still capped."""
    F, law = Linear(Control(1, discount=50)), Slope(t, t**2)
    return built(Ball({x: 0, y: 0}, 1), F, degeneracy=law, f=1e-3, g=1)


def stirred_pot():
    walls = {True: Robin(1, sin(t + x), direction=[x - 1.5 * y, y + 1.5 * x])}
    F = Linear([[1, 1.5], [1.5, 3]])
    return built(Ball({x: 0, y: 0}, 1), F, f=1, boundary=walls, time={t: (0, 0.3)}, initial=0)


def cooled_ball():
    return built(
        Ball({x: 0, y: 0, z: 0}, 1), Linear(LEANING), f=1 + x, boundary={True: Robin(2, y)}
    )


def island():
    F = Isaacs(Control(0, drift=[cos(t), sin(t)], cost=1), sup={t: Interval(-pi, pi)})
    shores = {x <= -1: 0, True: StateConstraint()}
    return built(Region(x**2 + (y - 0.1) ** 2 > 0.2, within=SQUARE), F, f=0, boundary=shores)


def drum():
    return built(Ball({x: 0, y: 0}, 1), Linear(1), 1, f=2 + x, eigenvalue="positive")


def annealed_ring():
    ring = Region(x**2 + y**2 > 0.2, within=Box({x: (-1, 1), y: (-1, 1)}, periodic=[y]))
    return built(
        ring, Linear(z), f=1, g=z * x * t, initial=0, time={t: (0, 0.2)}, parameters={z: 1}
    )


ROUGH = np.random.default_rng(0).uniform(0.5, 2, (34, 34))
# Each job takes every third. Those in 3D fall to four ranks, which cut two axes.
CASES = {
    "two phases": ("two_phase_2d", {"n": 37, "eps": 0.15}),
    "a wide stencil": ("pucci_disc", {"n": 30, "parameters": {"Lam": 60}}),
    "sampled controls": ("exit_game", {"n": 27, "samples": 21}),
    "a ball": ("ball_3d", {"n": 17, "scheme": "centred"}),
    "an obstacle": ("obstacle", {"n": 301}),
    "a dead core": ("dead_core", {"n": 35}),
    "layers": (lambda: built(CUBE, Linear(diag(1000, 1, 1)), f=1, g=0), {"n": 24}),
    "two-phase F": ("transmission", {"n": 31}),
    "Monge-Ampère": ("monge_ampere", {"n": 22, "f": 1}),
    "free faces": ("heston", {"n": (24, 10), "dt": 0.05, "tol": 1e-9}),
    "arrays": ("isaacs_2d", {"n": 33, "f": ROUGH, "g": ROUGH}),
    "Euler": ("isaacs_2d", {"n": 9, "solver": "euler"}),
    "an accuracy": ("isaacs_2d", {"accuracy": 3e-3}),
    "empty blocks": (lopsided, {"n": 45, "scheme": "centred"}),
    "time": (heated_strip, {"n": (19, 9), "frames": 4}),
    "periodic axes": (torus, {"n": (13, 10, 6)}),
    "a plateau": (plateau, {"n": 24, "scheme": "centred"}),
    "a law": ("double_phase", {"n": 26}),
    "a false extremum": (basin, {"n": 24}),
    "no diffusion": (maze, {"n": 27}),
    "events": (pulses, {"n": 14, "dt": 0.1, "frames": 5, "tol": 1e-10}),
    "a soap film": ("soap_film", {"n": 29}),
    "interfaces": ("layered_wall", {"n": 31}),
    "curvature": ("curvature_flow", {"n": 21, "dt": 0.002, "tol": 1e-9}),
    "an oblique wall": (stirred_pot, {"n": 29, "dt": 0.1, "tol": 1e-10}),
    "a curved wall": (cooled_ball, {"n": 15}),
    "a state constraint": (island, {"n": 31}),
    "derivatives": (annealed_ring, {"n": 33, "dt": 0.05, "tol": 1e-10, "diff": ["x,y", "t", "z"]}),
    "an eigenvalue": (drum, {"n": 35, "diff": "x"}),
}


@functools.cache
def module(case):
    source = CASES[case][0]
    return example(source) if isinstance(source, str) else source()


ON_EVERY_RANK = """
import warnings
from types import SimpleNamespace
from codegen.runtime.grid import partition
warnings.simplefilter("ignore", codegen.CodegenWarning)
warnings.simplefilter("error", RuntimeWarning)
partition.WORTH_A_RANK = 60  # so that the coarse grids too are shared, among fewer and fewer
# A small message is buffered, which would hide a deadlock that large grids have.
messages = Ranks.of(comm)._messages
Ranks.of(comm)._messages = SimpleNamespace(
    Isend=messages.Issend, Irecv=messages.Irecv, Iallgather=messages.Iallgather
)
with open("cases.pickle", "rb") as file:
    for model, case, options in zip(models, *pickle.load(file)):
        model.solve(comm=comm, save=f"{case}.npz", **options)
"""
