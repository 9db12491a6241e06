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

import codegen
from benchmarks.timing import header, row
from codegen.runtime.solvers import fixed_point, globalise, nested, newton, resolvent, sweeps
from codegen.runtime.solvers.linear import solver
from tests.random_sets.judged import judge
from tests.random_sets.robustness import random_case
from tests.random_sets.terms import TERMS

MOST_SECONDS = 20  # a costlier solve has failed


def nothing(*_):
    return None


def first_mixing_only(self, switch=fixed_point.Mixing._switch):
    if not hasattr(self, "_mixer"):
        switch(self)


def plain_rows(self, u, _):
    self.system.linearise(u, self._residual)


# Where each one is, and what stands in for it.
FALLBACKS = {
    "Newton with θ from u": (newton.Newton, "run_coupled", nothing),
    "other kinds of mixing": (fixed_point.Mixing, "_switch", first_mixing_only),
    "narrowing the phases": (nested, "narrow_the_phases", nothing),
    "a monotone start": (nested.Nested, "_start_from_monotone", nothing),
    "fast sweeping": (globalise, "solve_by_sweeps", nothing),
    "policy iteration": (sweeps, "_iterate_policies", nothing),
    "a toll": (globalise, "solve_with_a_toll", nothing),
    "filling plateaus": (globalise, "fill_plateaus", nothing),
    "undamped steps": (globalise, "_trust_the_steps", nothing),
    "continuation": (globalise, "_continue_in_eps", nothing),
    "pseudo-time": (globalise, "_pseudo_time", nothing),
    "the resolvent": (resolvent.Resolvent, "finish", nothing),
    "empty rows": (newton.Newton, "_linearise_with_empty_rows", plain_rows),
    "PyAMG": (solver, "_algebraic_multigrid", nothing),
    "SuperLU": (solver, "_direct", nothing),
}


class TooSlow(BaseException):
    pass


def give_up(*_):
    raise TooSlow


def solve(case):
    """Whether it was solved, and the time that took."""
    signal.signal(signal.SIGALRM, give_up)
    warnings.simplefilter("ignore", codegen.CodegenWarning)
    if case[0] == "no diffusion":
        work = lambda: judge(*case).outcome == "covered"  # noqa: E731
    else:
        problem = random_case(*case)
        work = lambda: problem.module.solve(**problem.keywords).converged  # noqa: E731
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
