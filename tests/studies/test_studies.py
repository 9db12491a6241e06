"""Convergence tables."""

import csv
import multiprocessing
import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from sympy import Symbol, pi, sin

import codegen
from codegen import Linear, Problem
from tests.support import LINE, example, example_problem, x

CAP = [9.874526e-2, 5.633590e-2, 3.140734e-2]
SPACINGS = [1 / 16, 1 / 32, 1 / 64]
a = Symbol("a_1")


def test_errors_and_orders_have_their_closed_forms(tmp_path):
    problem = Problem(LINE, Linear(1), exact=a * sin(pi * x), parameters={a: 1})
    study = codegen.study(problem, SPACINGS, parameters={a: [1, 3]}, scheme="second-order")
    for run in study.runs:
        error = run.parameters["a_1"] * ((np.pi * run.h / 2 / np.sin(np.pi * run.h / 2)) ** 2 - 1)
        assert (run.error, run.error_l2) == pytest.approx((error, error), rel=1e-3)
    assert study.order is None and study.orders == pytest.approx([2, 2], abs=0.01)
    for ending in ("csv", "md", "tex"):
        study.save(tmp_path / f"t.{ending}")
    with (tmp_path / "t.csv").open() as file:
        assert [float(row["error"]) for row in csv.DictReader(file)] == [
            run.error for run in study.runs
        ]
    assert "| 3 | 0.0625 | 0.003906 | 9.657e-03 |" in (tmp_path / "t.md").read_text(
        encoding="utf-8"
    )
    latex = (tmp_path / "t.tex").read_text()
    assert r"a\_1 & $h$" in latex and r"$9.657 \times 10^{-3}$" in latex
    assert study.plot().axes[0].lines[0].get_ydata().tolist() == [
        run.error for run in study.runs[2::-1]
    ]


def test_without_exact_successive_grids_are_compared():
    problem = Problem(LINE, Linear(1), f=pi**2 * sin(pi * x), g=0)
    study = codegen.study(problem, [*SPACINGS, 1 / 128], scheme="second-order")
    assert study.order == pytest.approx(2, abs=0.01) and study.runs[-1].error is None
    assert study.runs[0].error == pytest.approx(0.75 * (np.pi / 16) ** 2 / 12, rel=0.01)
    assert study.summary()["runs"][0]["error"] is None and "max difference" in repr(study)


def test_one_failed_run_does_not_lose_the_others():
    study = codegen.study(example("isaacs_2d"), [1 / 16, 1e-9, 1 / 32])
    assert [run.error for run in study.runs[::2]] == pytest.approx(CAP[:2], rel=1e-3)
    assert "memory" in study.runs[1].failure and "failed" in repr(study)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("kind", ["threads", "fork", "spawn"])
def test_executors(kind):
    example("isaacs_2d").solve(n=256, threads=2)  # these threads do not survive a fork
    pool = (
        ThreadPoolExecutor(3)
        if kind == "threads"
        else ProcessPoolExecutor(2, multiprocessing.get_context(kind))
    )
    with pool:
        study = codegen.study(example("isaacs_2d"), [*SPACINGS, 1 / 128], executor=pool, threads=2)
    assert [run.error for run in study.runs[:3]] == pytest.approx(CAP, rel=1e-3)


@pytest.mark.long
def test_dask_workers_need_no_access_to_the_build_folder(tmp_path):
    distributed = pytest.importorskip("distributed")
    module = codegen.build(example_problem("isaacs_2d"), tmp_path / "build")
    shutil.rmtree(tmp_path / "build")
    with (
        tempfile.TemporaryDirectory() as cache,
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            env={"CODEGEN_CACHE": cache},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        study = codegen.study(module, SPACINGS, executor=client.get_executor())
        assert list(Path(cache).rglob("*.so"))
    assert [run.error for run in study.runs] == pytest.approx(CAP, rel=1e-3)
    assert not (tmp_path / "build").exists()
