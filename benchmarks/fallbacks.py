"""What each fallback of the solver rescues: the problems that use it are solved again without."""

import argparse
import collections
import contextlib
import functools
import itertools
import signal
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np
from sympy import Heaviside, Symbol, sign

import codegen
from benchmarks.timing import header, row
from codegen import Box, Control, Law, Linear, Pucci
from codegen.runtime.solvers import fixed_point, globalise, nested, newton, resolvent, sweeps
from codegen.runtime.solvers.linear import solver
from tests.random_sets.judged import judge
from tests.random_sets.robustness import random_case
from tests.random_sets.terms import TERMS
from tests.support import LINE, SQUARE, built, x, y

v = Symbol("v")
MOST_SECONDS = 20  # a costlier solve has failed


def nothing(*_):
    return None


# Where each one is, and what stands in for it.
FALLBACKS = {
    "Newton with θ from u": (newton.Newton, "run_coupled", nothing),
    "other kinds of mixing": (fixed_point.Mixing, "_switch", nothing),
    "narrowing the phases": (nested, "narrow_the_phases", nothing),
    "a monotone start": (nested.Nested, "_start_from_monotone", nothing),
    "fast sweeping": (globalise, "solve_by_sweeps", nothing),
    "policy iteration": (sweeps, "_iterate_policies", nothing),
    "a toll": (globalise, "solve_with_a_toll", nothing),
    "filling plateaus": (globalise, "fill_plateaus", nothing),
    "undamped steps": (globalise, "_trust_the_steps", nothing),
    "continuation": (globalise, "_continue_in_eps", nothing),
    "pseudo-time": (globalise, "_pseudo_time", nothing),
    "a node's own equation": (resolvent.Resolvent, "finish", nothing),
    "PyAMG": (solver, "_algebraic_multigrid", nothing),
    "SuperLU": (solver, "_direct", nothing),
}


def cusp():
    module = built(LINE, Linear(1), 6, f=sign(x - 0.3), g=0)
    return module.solve(n=100_000, scheme="second-order").converged


def jump():
    module = built(SQUARE, Linear(1), reaction=Law(v, 20 * Heaviside(v)), f=0, g=1)
    return module.solve(n=200, max_iter=400).converged


def plateau():
    module = built(SQUARE, Linear(Control(1, discount=2)), 2, f=3, g=300 + x * y + x / 2)
    return module.solve(scheme="centred", max_iter=400).converged


def envelope():
    psi, tube = (x**2 - 0.25) ** 2, Box({x: (-1, 1), y: (0, 1)}, periodic=[y])
    return abs(built(tube, Pucci(0, 1), f=0, g=psi, upper=psi).solve(n=64).at(0, 0.5)) < 1e-3


class TooSlow(BaseException):
    pass


def give_up(*_):
    raise TooSlow


def is_covered(seed):
    return judge("no diffusion", seed).outcome == "covered"


def converges(problem):
    return problem.module.solve(**problem.keywords).converged


def solve(case):
    """Whether it was solved, and the time that took."""
    signal.signal(signal.SIGALRM, give_up)
    warnings.simplefilter("ignore", codegen.CodegenWarning)
    work = case if callable(case) else functools.partial(is_covered, *case[1:])
    if not callable(case) and case[0] != "no diffusion":
        work = functools.partial(converges, random_case(*case))
    started = time.perf_counter()
    signal.alarm(MOST_SECONDS)
    try:
        is_solved = work()
    except (TooSlow, codegen.CodegenError):
        is_solved = False
    finally:
        signal.alarm(0)
    return is_solved, time.perf_counter() - started


def survey(case):
    """For each fallback that a solved case uses: whether it is lost without, and both times."""
    used = set()

    def watched(name, function, *arguments):
        used.add(name)
        return function(*arguments)

    with contextlib.ExitStack() as patches:
        for name, (owner, attribute, _) in FALLBACKS.items():
            watch = functools.partial(watched, name, getattr(owner, attribute))
            patches.enter_context(mock.patch.object(owner, attribute, lambda *a, w=watch: w(*a)))
        is_solved, seconds = solve(case)
    found = {}
    if is_solved and used and seconds < 5:
        seconds = solve(case)[1]  # now without its builds
    for name in used if is_solved else ():
        with mock.patch.object(*FALLBACKS[name]):
            still_is, without = solve(case)
        found[name] = not still_is, seconds, without
    return is_solved, found


def cases(count):
    yield from (cusp, jump, plateau, envelope)  # of kinds that the random sets lack
    yield from ((239, "monotone", True, None), (73, "centred", False, "two-phase F"))
    for scheme, two_phase in itertools.product(("centred", "monotone"), (False, True)):
        yield from ((seed, scheme, two_phase, None) for seed in range(3 * count))
    yield from ((seed, "second-order", False, None) for seed in range(2 * count))
    for term in TERMS:
        yield from ((seed, "centred", term == "two-phase F and θ", term) for seed in range(count))
    yield from (("no diffusion", 70_000 + seed) for seed in range(count))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=40, help="seeds for each further term")
    every, outcomes = list(cases(parser.parse_args().count)), collections.defaultdict(list)
    with ProcessPoolExecutor() as pool:
        results = pool.map(survey, every, chunksize=8)
        for case, (is_solved, found) in zip(every, results, strict=True):
            for name, outcome in found.items():
                outcomes[name].append(outcome)
            if (lost := [name for name in found if found[name][0]]) or not is_solved:
                print(f"  {case}:", f"needs {lost}" if is_solved else "not solved", flush=True)
    columns = "problems that use it", "lost without it", "the others: with", "without"
    header(f"The fallbacks, on {len(every)} problems", "fallback", *columns)
    for name in FALLBACKS:
        is_lost, *seconds = np.reshape(outcomes[name], (-1, 3)).T
        times = (f"{column[is_lost == 0].sum():.1f} s" for column in seconds)
        row(name, is_lost.size, int(is_lost.sum()), *times)


if __name__ == "__main__":
    main()
