"""Seeded random problems that are hard for the solver. A few builds serve them all."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import sympy

import codegen
from codegen import Ball, Box, Isaacs, Problem, Region, TwoPhase
from tests.random_sets import terms

SOURCES = ("positive", "negative", "both signs", "zero", "discontinuous", "one, with g = 0")
CELLS = {1: (50, 200, 333, 1009), 2: (24, 37, 64, 100), 3: (12, 17, 24)}


@dataclass
class Case:
    """A module, and the keywords that make it one particular problem."""

    label: str
    module: object
    keywords: dict


@functools.cache
def family_module(dimension, shape, two_phase, term=None):
    """A sup-inf of 2 × 2 matrices whose entries are all parameters, so that one build serves."""
    coordinates = sympy.symbols("x y z")[:dimension]
    box = Box(dict.fromkeys(coordinates, (-1, 1)))
    domain = {
        "box": box,
        "ball": Ball(dict.fromkeys(coordinates, 0), 1),
        "notched": Region(sympy.Or(*(x < 0.2 for x in coordinates)), within=box),
    }[shape]

    def matrix(name):
        return sympy.Matrix(
            dimension, dimension, lambda i, j: sympy.Symbol(f"{name}{min(i, j)}{max(i, j)}")
        )

    matrices = [matrix(name) for name in "ABCD"]
    first, second, size, wave = sympy.symbols("first second size wave")
    parameters = {a: int(a in A.diagonal()) for A in matrices for a in A}
    arguments = {
        "F": Isaacs([matrices[:2], matrices[2:]]),
        "theta": TwoPhase(first, second) if two_phase else first,
        "g": size * sympy.sin(wave * sum((k + 1) * x for k, x in enumerate(coordinates)) + wave),
    }
    parameters |= {first: 0, second: 0, size: 0, wave: 0}
    if term:
        arguments |= terms.arguments(term, coordinates, matrices, arguments["g"])
        parameters |= terms.DEFAULTS
    return codegen.build(Problem(domain, f=0, parameters=parameters, **arguments))


def random_matrix(random, dimension, ratio, rotated):
    """Eigenvalues from about 1 to about `ratio`."""
    eigenvalues = random.permutation([1, ratio, ratio ** random.random()][:dimension])
    if dimension == 1:
        eigenvalues = [ratio ** random.random()]
    turn = (
        np.linalg.qr(random.normal(size=(dimension, dimension)))[0]
        if rotated
        else np.eye(dimension)
    )
    return random.uniform(0.5, 2) * turn @ np.diag(eigenvalues) @ turn.T


def random_source(random, kind, mesh):
    phase = sum(random.uniform(-4, 4) * axis for axis in mesh) + random.uniform(0, 6)
    wave = np.sin(phase) * np.cos(sum(random.uniform(-3, 3) * axis for axis in mesh))
    shapes = [
        1.1 + wave,
        -1.1 - wave,
        wave,
        0 * wave,
        np.sign(wave) + random.choice([0, 1]),
        1 + 0 * wave,
    ]
    return shapes[SOURCES.index(kind)] * (1 if kind == SOURCES[-1] else 10 ** random.uniform(-1, 2))


def random_case(seed, scheme="monotone", two_phase=False, term=None):
    """The problem with this seed."""
    random = np.random.default_rng(seed)
    dimension, source = 1 + seed % 3, SOURCES[seed // 3 % len(SOURCES)]
    n = int(random.choice(CELLS[dimension]))
    shape = random.choice(["box", "box", "ball", "notched"]) if dimension > 1 else "box"
    ratio = random.choice([2, 10, 100, 1000])
    # A turned matrix has a reach of about √ratio / 2, which must fit in the grid.
    rotated = random.random() < 0.7 and ratio * dimension**2 <= n**2
    thetas = [random.choice([0, 6, *random.uniform(0, 6, 4)]), random.uniform(0, 6)]
    parameters = dict(zip(("first", "second"), thetas, strict=True))
    parameters |= {
        "size": 0 if source == SOURCES[-1] else random.uniform(0, 2),
        "wave": random.uniform(0, 3),
    }
    for name in "ABCD":
        A = random_matrix(random, dimension, ratio, rotated)
        pairs = itertools.combinations_with_replacement(range(dimension), 2)
        parameters |= {f"{name}{i}{j}": A[i, j] for i, j in pairs}
    mesh = np.meshgrid(*[np.linspace(-1, 1, n + 1)] * dimension, indexing="ij")
    keywords = {
        "n": n,
        "scheme": scheme,
        "parameters": parameters,
        "f": random_source(random, source, mesh),
    }
    if term:
        shape = terms.adjust(term, random, keywords, shape)
    label = f"seed {seed}: {dimension}D {shape}, n = {n}, θ = {parameters['first']:.2f}"
    label += f", ratio {ratio}, f {source}"
    return Case(
        label,
        family_module(dimension, str(shape), two_phase, term),
        keywords | {"cross_check": False},
    )
