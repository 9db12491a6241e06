import os
import shutil
import tempfile


def pytest_configure(config):
    # Workers share one fresh cache.
    if "CODEGEN_CACHE" not in os.environ:
        os.environ["CODEGEN_CACHE"] = cache = tempfile.mkdtemp(prefix="codegen-tests-")
        config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))
