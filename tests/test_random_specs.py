"""Some seeds of `python -m benchmarks.invariants` and of `python -m benchmarks.judged`."""

import pytest

from tests.random_sets.invariants import check
from tests.random_sets.judged import KINDS, judge

SEEDS = 0, 1, 9, 10, 27, 10_000, 20_065, 20_089, 20_113, 20_514, 21_003, 21_012


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.long
def test_random_spec_keeps_the_invariants(seed, tmp_path):
    assert check(seed, tmp_path).startswith("kept every invariant")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(30, 33))
@pytest.mark.every(7)
def test_estimate_covers_the_error_of_a_random_spec(kind, seed):
    verdict = judge(kind, seed)
    assert verdict.outcome == "covered", verdict
