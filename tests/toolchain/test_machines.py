"""Compilers, file systems, control groups and threads as they are on people's machines."""

import errno
import fcntl
import json
import os
import platform
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import platformdirs
import pytest

import codegen
from codegen import BuildError
from codegen.runtime.model import Model
from codegen.toolchain import cache, compiler, folders, machine
from codegen.toolchain.cache import load_library
from tests.support import EXAMPLES, call, example, run_python

MACROS = """
cdef extern from *:
    '''
    #if defined(__SSE4_2__) || !defined(__x86_64__)
    #define IS_NATIVE 1
    #else
    #define IS_NATIVE 0
    #endif
    '''
    int IS_NATIVE, MINE

cdef public int flags() noexcept nogil:
    return 10 * MINE + IS_NATIVE
"""


def test_condas_flags_do_not_override_ours(tmp_path, monkeypatch):
    old = "-march=nocona" if "sse" in compiler.cpu_features() else ""
    monkeypatch.setenv("CFLAGS", f"{old} -O2 -DMINE=7")
    assert load_library("macros", {"macros.pyx": MACROS}, tmp_path).functions.flags() == 71


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("CC", "gcc -ffast-math"),
        ("CFLAGS", "-funsafe-math-optimizations"),
        ("CFLAGS", "-ffinite-math-only"),
        ("CFLAGS", "-freciprocal-math"),
        ("CFLAGS", "-fassociative-math -fno-signed-zeros"),
    ],
)
def test_unsafe_arithmetic_is_found_however_it_is_spelt(variable, value, tmp_path, monkeypatch):
    monkeypatch.setenv(variable, value)
    with pytest.raises(BuildError, match="Take fast-math flags out"):
        load_library("empty", {"empty.pyx": ""}, tmp_path)


def test_hidden_visibility_does_not_hide_our_functions(tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAGS", "-fvisibility=hidden -DMINE=4")
    assert load_library("macros", {"macros.pyx": MACROS}, tmp_path).functions.flags() == 41


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524])
def test_file_system_without_locks(code, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    assert call(tmp_path, EXAMPLES / "paper_2.py", "--emit-only").status == 0
    assert (tmp_path / "generated/paper_2/data.py").exists()
    # The marker that an older release left, when it died on another machine.
    (tmp_path / "entry.lock").write_text("4242\nanother-machine\n")
    assert cache._made(tmp_path / "entry", fake_build) == tmp_path / "entry"


def fake_build(_, result):
    (result / "library.so").write_bytes(b"binary")
    record = {"checksum": folders.digest(b"binary"), "notices": []}
    (result / "record.json").write_text(json.dumps(record))


def test_two_machines_that_do_not_see_each_others_locks(tmp_path, monkeypatch):
    def overtaken(work, result):
        monkeypatch.setattr(platform, "node", lambda: "the second machine")
        cache._made(tmp_path / "entry", fake_build)
        assert work.exists()
        fake_build(work, result)

    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    (ancient := tmp_path / "entry.part-elsewhere-1-x").mkdir()
    os.utime(ancient, (0, 0))
    assert cache._read_record(cache._made(tmp_path / "entry", overtaken)) == []
    assert sorted(path.name for path in tmp_path.iterdir()) == ["entry", "entry.lock"]


@pytest.mark.parametrize("answer", [RuntimeError("no home"), "~/.cache/isaacs-codegen"])
def test_no_home_folder(answer, tmp_path, monkeypatch):
    monkeypatch.delenv("CODEGEN_CACHE")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(platformdirs, "user_cache_dir", mock.Mock(side_effect=[answer]))
    assert folders.cache_folder().name == f"isaacs-codegen-{os.getuid()}"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job_7/step_0/task_0",
            {
                "slurm/job_7/memory.max": "300000000",
                "slurm/job_7/step_0/task_0/memory.max": "max",
                "slurm/cpu.max": "max 100000",
                "slurm/job_7/step_0/cpu.max": "100000 100000",
            },
        ),
        (
            "4:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/slurm/job_7",
            {
                "memory/slurm/job_7/memory.limit_in_bytes": "300000000",
                "cpu,cpuacct/slurm/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/slurm/cpu.cfs_period_us": "50000",
            },
        ),
        (
            "3:cpuacct,cpu:/job\n0::/job",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "50000",
                "job/memory.max": "900000000",
                "job/memory.high": "300000000",
            },
        ),
    ],
)
def test_limits_of_a_nested_control_group(membership, files, tmp_path, monkeypatch):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "GROUPS", tmp_path)
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "membership")
    assert machine.cores() == 1
    with pytest.raises(codegen.ProblemError, match=r"allows 0\.3 GB"):
        example("isaacs_2d").solve(n=4000)


def test_binding_and_forking_after_another_library_used_openmp(tmp_path):
    (tmp_path / "other.c").write_text(
        "void work(void) {\n#pragma omp parallel num_threads(2)\n{ volatile int x = 0; } }"
    )
    code = f"""if True:
        import ctypes, os, runpy, subprocess, codegen
        module = codegen.build(runpy.run_path({str(EXAMPLES / "isaacs_2d.py")!r})["problem"])
        cores, error = os.sched_getaffinity(0), module.solve(n=256, threads=2).error
        assert os.sched_getaffinity(0) == cores
        subprocess.run("gcc -fopenmp -shared -fPIC other.c -o other.so".split(), check=True)
        ctypes.CDLL("./other.so").work()
        if not os.fork():
            is_same = module.solve(n=256, threads=2).error == error
            os._exit(len(os.listdir("/proc/self/task")) * is_same)
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """
    assert int(run_python(tmp_path, code, OMP_PROC_BIND="true")) >= 2


def test_solves_at_once_on_more_threads_than_cores_agree_with_one():
    def solve(threads):
        barrier.wait()
        return [example(name).solve(n=n, threads=threads).u for name, n in problems]

    problems, barrier = (
        [("isaacs_2d", 300), ("isaacs_3d", 48), ("pucci_disc", 200)],
        threading.Barrier(3),
    )
    with ThreadPoolExecutor(3) as pool:
        alone, *others = pool.map(solve, (1, 3, 7))
    for found in others:
        for one, many in zip(alone, found, strict=True):
            np.testing.assert_array_equal(one, many)


def test_jobs_on_an_executor_share_the_cores(monkeypatch):
    asked, attempt = [], Model.attempt
    monkeypatch.setenv("OMP_NUM_THREADS", "6")
    monkeypatch.setattr(
        Model,
        "attempt",
        lambda self, options, *a, **k: asked.append(options.threads) or attempt(self, options, *a),
    )
    with ThreadPoolExecutor(2) as pool:
        codegen.study(example("paper_2"), h=[0.1, 0.05, 0.02], executor=pool)
    assert asked == [3, 3, 3]
