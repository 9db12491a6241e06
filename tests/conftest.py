import os
import shutil
import signal
import tempfile


def pytest_configure(config):
    # A shell's background job ignores Ctrl-C, and would hand that on to the commands under test.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # Workers share one fresh cache.
    if "CODEGEN_CACHE" not in os.environ:
        os.environ["CODEGEN_CACHE"] = cache = tempfile.mkdtemp(prefix="codegen-tests-")
        config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))
