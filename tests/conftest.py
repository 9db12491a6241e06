import collections
import gc
import itertools
import os
import shutil
import signal
import tempfile

import pytest


def pytest_configure(config):
    # A shell's background job ignores Ctrl-C, and would hand that on to the commands under test.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # There is a worker on every core. The tests of threads ask for more.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ["SYMPY_CACHE_SIZE"] = "50000"  # problems have much in common
    gc.set_threshold(100_000)  # as in the command
    # Workers share one fresh cache.
    if "CODEGEN_CACHE" not in os.environ:
        os.environ["CODEGEN_CACHE"] = cache = tempfile.mkdtemp(prefix="codegen-tests-")
        config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test that is marked `every(k)`, each k-th case is quick, and the others are `long`."""
    counts = collections.defaultdict(itertools.count)
    for item in items:
        marker = item.get_closest_marker("every")
        if marker and next(counts[item.function]) % marker.args[0]:
            item.add_marker(pytest.mark.long)
