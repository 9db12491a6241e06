"""A quick subset of `python -m benchmarks.invariants`."""

import pytest

from benchmarks.invariants import check


@pytest.mark.parametrize("seed", [0, 1, 9, 10, 17, 18, 26, 27, 33, 34, 10_000, 10_001])
def test_random_spec_keeps_the_invariants(seed, tmp_path):
    assert check(seed, tmp_path).startswith("kept every invariant")
