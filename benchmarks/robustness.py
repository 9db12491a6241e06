"""Seeded random problems, each solved from the default start with the default options."""

import argparse
import collections
import itertools
import time
import warnings

import numpy as np

import codegen
from benchmarks.timing import header
from tests.random_sets.robustness import random_case
from tests.random_sets.terms import TERMS


def survey(count, scheme, two_phase, term=None):
    """Solve `count` problems and print one row of the table."""
    solutions, fallbacks = [], collections.Counter()
    for seed in range(count):
        case = random_case(seed, scheme, two_phase, term)
        started = time.perf_counter()
        try:
            solution = case.module.solve(**case.keywords)
        except codegen.ConvergenceError as error:
            solution = error.solution
            print(f"  {case.label}: {error} ({time.perf_counter() - started:.1f} s)", flush=True)
        if scheme == "centred" and solution.seconds["solve"] > 1:
            print(f"  {case.label}: {solution.seconds['solve']:.1f} s", flush=True)
        solutions.append(solution)
        steps = [step for step in solution.history if not term or step.h == solution.h]
        fallbacks[any(step.stage != "newton" for step in steps)] += 1
    solved = [solution for solution in solutions if solution.converged]
    steps = [solution.iterations for solution in solved]
    kind = term or ("two-phase θ" if two_phase else "constant θ")
    print(
        f"| {scheme} | {kind} | {len(solved)} of {count} "
        f"| {fallbacks[True]} | {np.median(steps):.0f} | {max(steps)} "
        f"| {max(solution.seconds['solve'] for solution in solutions):.1f} s |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--schemes", nargs="*", default=["centred", "monotone", "second-order"])
    parser.add_argument("--terms", nargs="*", default=TERMS)
    count, schemes, terms = vars(parser.parse_args()).values()
    warnings.simplefilter("ignore", codegen.CodegenWarning)
    columns = "converged", "needed more than Newton", "median steps", "most steps", "slowest"
    header("Random problems", "scheme", "with", *columns)
    for scheme, two_phase in itertools.product(schemes, (False, True)):
        is_slow = scheme == "second-order" and two_phase  # some take many minutes
        survey(count // 2 if is_slow else count, scheme, two_phase)
    for term in terms:
        survey(count // 3, "centred", term == "two-phase F and θ", term)


if __name__ == "__main__":
    main()
