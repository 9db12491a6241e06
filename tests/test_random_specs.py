"""A quick subset of `python -m benchmarks.invariants`."""

import pytest

from benchmarks.invariants import check


@pytest.mark.parametrize("seed", [0, 1, 9, 10, 27, 10_000, 20_065, 20_089, 20_113])
def test_random_spec_keeps_the_invariants(seed, tmp_path):
    assert check(seed, tmp_path).startswith("kept every invariant")
