import os
import shutil
import tempfile


def pytest_configure(config):
    # Workers share the cores, so idle threads must sleep. They also share one fresh cache.
    os.environ["OMP_WAIT_POLICY"] = "passive"
    if "CODEGEN_CACHE" not in os.environ:
        os.environ["CODEGEN_CACHE"] = cache = tempfile.mkdtemp(prefix="codegen-tests-")
        config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))
