"""Euler updates a second, beside the peers that are installed."""

import functools
import importlib
import importlib.util

import numpy as np

from benchmarks.cases import isaacs
from benchmarks.peers.formula import Step, with_numpy
from benchmarks.timing import header, interleave, row
from codegen.runtime.options import Options
from codegen.runtime.solvers.euler import Euler
from codegen.runtime.solvers.log import Log

CASES = [(2, 2, 512), (2, 2, 4096), (3, 2, 128)]
CASES += [(d, theta, n) for theta in (1.3, "two-phase") for d, _, n in CASES]
PEERS = {"Numba": "numba", "Devito": "devito", "pystencils": "pystencils"}


def ours(dimension, theta, n):
    """Our kernel, started from the exact solution, and the same start for the peers."""
    module = isaacs(dimension, theta, wavy=True)
    discrete = module._model.discretise(Options(n=n))
    system = module._model.bind(discrete)
    start = module.solve(n=n, steps=0)
    u, spare = discrete.iterate(start.exact), discrete.iterate(start.exact)
    system.inputs.freeze(u)
    euler = Euler(system, Log())
    rho = 1e-3 * start.h**2

    def advance(steps):
        return discrete.space.view(euler.march(u, spare, rho, steps)[0])

    field = discrete.exponent.at(start.exact) if theta == "two-phase" else theta
    return advance, Step(start.exact, start.f, field, start.h, start.eps, rho)


def measure(dimension, theta, n):
    """Each contender's timing and its million updates a second."""
    advance, step = ours(dimension, theta, n)
    contenders = {"ours": advance, "NumPy": with_numpy(step)}
    for name, package in PEERS.items():
        if importlib.util.find_spec(package):
            peer = importlib.import_module(f"benchmarks.peers.with_{package}")
            contenders[name] = getattr(peer, f"with_{package}")(step)
    expected = advance(2) - step.u
    for name, peer in list(contenders.items())[1:]:
        gap = np.abs(peer(2) - step.u - expected).max()
        assert gap < 1e-6 * np.abs(expected).max() + 1e-15, f"{name} is off by {gap}"
    unknowns = (n - 1) ** dimension
    steps = {
        name: 2 if name == "NumPy" else 2 * max(16, int(1e8 / unknowns)) for name in contenders
    }
    rounds = 31 if n < 1000 and theta == 2 else 5  # the closest races get the most
    timings = interleave(
        {name: functools.partial(run, steps[name]) for name, run in contenders.items()}, rounds
    )
    return {
        name: (timing, unknowns * steps[name] / timing.median / 1e6)
        for name, timing in timings.items()
    }


def main():
    names = ["ours", "NumPy", *PEERS]
    header("Euler kernel, million updates a second", "θ", "grid", *names, "ours / fastest peer")
    for dimension, theta, n in CASES:
        found = measure(dimension, theta, n)
        cells = [
            found[name][0].show(found[name][1], ".0f") if name in found else "-" for name in names
        ]
        fastest = max(rate for name, (_, rate) in found.items() if name != "ours")
        row(theta, f"{n + 1}{'²³'[dimension - 2]}", *cells, f"{found['ours'][1] / fastest:.2f}×")


if __name__ == "__main__":
    main()
