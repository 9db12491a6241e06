"""Real jobs of `mpiexec` agree with one process, and end as one process would."""

import pickle
import shutil
import signal
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPImageDataReader

import codegen
from codegen import Control, Linear, Region
from codegen.runtime.grid.partition import Partition
from codegen.toolchain import machine
from tests.runtime import shared_solves
from tests.support import (
    BOXES,
    EXAMPLES,
    built,
    call,
    example,
    finish,
    run,
    run_python,
    start,
    write_spec,
    x,
    y,
)

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
SQUARE = "Box({x: (0, 1), y: (0, 1)})"
PREAMBLE = """
import pickle, sys, numpy as np, codegen
from mpi4py import MPI
from codegen.runtime.ranks import Ranks
comm = MPI.COMM_WORLD
with open("models.pickle", "rb") as file:
    models = pickle.load(file)
solve = models[0].solve
"""


def launch(ranks, folder, *arguments, module=("-m", "codegen", "--mpi"), **environment):
    launcher = MPIEXEC, "-n", str(ranks)
    return start(folder, *arguments, module=module, launcher=launcher, **environment)


def job(*arguments, **keywords):
    return finish(launch(*arguments, **keywords))


def script(ranks, folder, code, modules=()):
    """The ranks get modules that are built already, and so need neither SymPy nor a compiler."""
    models = [module._model for module in modules or [example("isaacs_2d")]]
    for model in models:
        model.compile([model.about.form(model.equation().scheme(None))])
    (folder / "models.pickle").write_bytes(pickle.dumps(models))
    return job(ranks, folder, module=("-c", PREAMBLE + code))


@pytest.mark.parametrize(
    ("ranks", "cases"),
    [(3, slice(1, None, 3)), (2, slice(2, None, 3)), (4, slice(0, None, 3))],
)
@pytest.mark.long
def test_ranks_agree_with_one_process(ranks, cases, tmp_path):
    cases = list(shared_solves.CASES)[cases]
    modules = list(map(shared_solves.module, cases))
    options = [shared_solves.CASES[case][1] for case in cases]
    answers = [module.solve(**own) for module, own in zip(modules, options, strict=True)]
    (tmp_path / "cases.pickle").write_bytes(pickle.dumps([cases, options]))
    done = script(ranks, tmp_path, shared_solves.ON_EVERY_RANK, modules)
    assert done.status == 0, done.err
    for case, alone in zip(cases, answers, strict=True):
        shared = codegen.load(tmp_path / f"{case}.npz")
        size = np.nanmax(np.abs(alone.u))
        for name in ("u", "f", "exact", "contact", "frames"):
            if (values := getattr(alone, name)) is not None:
                np.testing.assert_allclose(
                    getattr(shared, name), values, 0, 2e-8 * size, True, case
                )
        for name, values in alone.diff_frames.items() or alone.diff.items():
            found = (shared.diff_frames or shared.diff)[name]
            np.testing.assert_allclose(found, values, 0, 1e-5 * np.nanmax(np.abs(values)))
        assert (shared.eigenvalue or 0) == pytest.approx(alone.eigenvalue or 0, 1e-7)
        for name in ("converged", "unknowns", "eps", "samples", "warnings", "time_steps"):
            assert getattr(shared, name) == getattr(alone, name), (case, name)
        for name in ("error_estimate", "error", "error_l2", "sampling_error"):
            found, expected = (getattr(solution, name) or 0 for solution in (shared, alone))
            assert found == pytest.approx(expected, 0.02), (case, name)
        assert shared.policy.keys() == alone.policy.keys()
        assert (shared.bound is None) == (alone.bound is None), case
        # A pass downwind crosses one block, where a V-cycle is the same on any number of them.
        passes = 2 * ranks if case in ("no diffusion", "a state constraint") else 1
        assert shared.cycles <= passes * (1.2 * alone.cycles + 2), case


@pytest.mark.parametrize("ranks", [4, 1])
@pytest.mark.every(2)
def test_command_reports_once_and_saves_what_one_process_would(ranks, tmp_path):
    asked = EXAMPLES / "ball_3d.py", "--n", 21, "--json", "--at", "x=0.01,y=-0.03,z=0.9"
    alone = call(tmp_path, *asked, "--save", "alone.npz").json
    done = job(ranks, tmp_path, *asked, "--save", "shared.npz", "--plot", "u.png")
    assert done.status == 0 and done.json.keys() == alone.keys()
    assert done.json["at"][0]["u"] == pytest.approx(alone["at"][0]["u"], abs=1e-9)
    assert done.err.count("warning:") == len(alone["warnings"])
    with np.load(tmp_path / "alone.npz") as first, np.load(tmp_path / "shared.npz") as second:
        assert first.files == second.files
        for name in set(first.files) - {"meta"}:
            np.testing.assert_allclose(second[name], first[name], atol=1e-9, strict=True)
    assert (tmp_path / "u.png").stat().st_size > 10_000


@pytest.mark.long
def test_every_format_and_a_restart_on_other_ranks(tmp_path):
    code = """
solution = solve(n=37, comm=comm)
assert solution.shape == (38, 38) and solution.u.shape == (solution.axes[0].size, 38)
assert sum(comm.allgather(solution.u.size)) == 38 * 38
whole = solve(n=37)
assert np.abs(whole.u[solution.block] - solution.u).max() < 1e-9
line = np.linspace(-1, 1, 101)
assert np.abs(solution.at(line, 0.3) - whole.at(line, 0.3)).max() < 1e-9
assert (solution.plot() is None) == (comm.rank > 0)
for ending in ("npz", "csv", "vti", "pvti"):
    solution.save(f"shared.{ending}")
pair = comm.Split(comm.rank // 2)
again = solve(n=37, comm=pair, initial=codegen.load("shared.npz", pair))
assert again.iterations <= 1 and np.abs(whole.u[again.block] - again.u).max() < 1e-8
"""
    done = script(3, tmp_path, code)
    assert done.status == 0, done.err
    solution = codegen.load(tmp_path / "shared.npz")
    for ending in ("csv", "vti"):
        solution.save(own := tmp_path / f"alone.{ending}")
        assert own.read_bytes() == (tmp_path / f"shared.{ending}").read_bytes()
    reader = vtkXMLPImageDataReader()
    reader.SetFileName(str(tmp_path / "shared.pvti"))
    reader.Update()
    values = vtk_to_numpy(reader.GetOutput().GetPointData().GetArray("u"))
    np.testing.assert_array_equal(values.reshape(38, 38).T, solution.u)
    asked = EXAMPLES / "isaacs_2d.py", "--n", 50, "--json"
    finer = job(2, tmp_path, *asked, "--restart", "shared.npz").json
    assert finer["error"] == pytest.approx(call(tmp_path, *asked).json["error"], abs=1e-8)


def test_more_ranks_than_the_grid_has_blocks(tmp_path):
    done = job(4, tmp_path, EXAMPLES / "isaacs_2d.py", "--n", 6, "--save", "u.npz")
    assert "4, with the grid in 3 blocks" in done.out
    np.testing.assert_allclose(
        codegen.load(tmp_path / "u.npz").u, example("isaacs_2d").solve(n=6).u
    )


@pytest.mark.long
def test_a_study_and_a_check(tmp_path):
    spec = write_spec(tmp_path, f"{SQUARE}, Linear(1), f=1, g=x * y")
    asked = spec, "--study", "1/8,1/16,1/32", "--json"
    order = call(tmp_path, *asked).json["order"]
    assert job(2, tmp_path, *asked).json["order"] == pytest.approx(order, 1e-5)
    done = job(2, tmp_path, spec, "--check", "--n", 400, "--json")
    assert done.json["passed"] and done.err.count("the report is for n = 315") == 1


@pytest.mark.parametrize(
    ("arguments", "options", "status", "message"),
    [
        (f"{SQUARE}, Linear(1), f=sqrt(0.9 - x), g=0", [], 2, "line 5: f = sqrt(9/10 - x) is not"),
        (f"{SQUARE}, Linear(1), Law(k, 2 - 9 * k), f=0, g=x**9", [], 2, "where the iterate is"),
        (f"{SQUARE}, Linear(1), 2, f=1, g=0", ["--max-iter", 1], 3, "no convergence"),
        (f"{SQUARE}, Linear(1), f=1, g=0", ["--scheme", "second-order"], 2, "a direct solver"),
        (f"{SQUARE}, Linear(1), f=1, g=0", ["--nonsense"], 2, "unrecognized"),
        ("Box({x: (0, 1)}), Linear(1), f=1, g=0", [], 2, "on one process"),
    ],
)
@pytest.mark.long
def test_a_failure_is_told_once(arguments, options, status, message, tmp_path):
    spec = write_spec(tmp_path, arguments, preamble="k = symbols('k'); print('running')")
    done = job(3, tmp_path, spec, "--n", 20, "--json", *options)
    assert (done.status, done.err.count("error:"), done.json["converged"]) == (status, 1, False)
    assert message in done.err and done.err.count("running") <= 1


@pytest.mark.long
def test_refusals_that_no_one_block_can_see(tmp_path):
    pinhole = Region((x + 0.04) ** 2 + (y - 0.033) ** 2 > 1e-4, within=BOXES[2])
    flows = (Linear(Control(0, drift=[speed, 0])) for speed in (1, -x - 0.05))
    modules = [example("isaacs_2d"), built(pinhole, Linear(1), f=1, g=0)]
    modules += [built(BOXES[2], F, f=1, g=0) for F in flows]
    code = """
from codegen import ProblemError
def outcome(model):
    try:
        return model.solve(n=20, comm=comm, cross_check=False).converged
    except ProblemError as error:
        return str(error)
with_a_pinhole, through_flow, with_a_sink = map(outcome, models[1:])
assert "falls between the nodes" in with_a_pinhole
assert through_flow is True and "not unique" in with_a_sink
try:
    solve(n=8 + comm.rank, comm=comm)
except ProblemError as error:
    print(error)
"""
    done = script(4, tmp_path, code, modules)
    assert done.status == 0 and done.out.count("The ranks differ in the problem") == 4, done.err


@pytest.mark.long
def test_one_rank_builds_and_a_failed_build_ends_all(tmp_path):
    compiler = tmp_path / "cc"
    compiler.write_text(
        f'#!/bin/sh\ncase "$*" in *.c*) echo $PMI_RANK >> {tmp_path}/log; exit 1;; esac\ngcc "$@"'
    )
    compiler.chmod(0o755)
    done = job(3, tmp_path, EXAMPLES / "isaacs_2d.py", CC=compiler)
    assert (done.status, done.err.count("error: The C compiler failed")) == (1, 1)
    assert set((tmp_path / "log").read_text().split()) == {"0"}


def test_a_rank_that_fails_alone_in_the_solver_ends_the_job(tmp_path):
    code = """
from codegen.runtime import ranks
from codegen.runtime.discrete.system import System
ranks._PATIENCE = 0.5
def exhausted(*_):
    raise MemoryError
if comm.rank == 1:
    System.linearise = exhausted
solve(n=200, comm=comm, scheme="centred", initial=0.5)
"""
    done = script(2, tmp_path, code)
    assert done.status == 1 and done.err.count("error: on rank 1: Out of memory") == 1


def test_a_full_disk_leaves_the_old_files(tmp_path):
    code = """
import resource, signal
from pathlib import Path
solve(n=8, comm=comm, save="u.npz").save("u.pvti")
files = lambda: {path: path.read_bytes() for path in Path().iterdir()}
before, solution = files(), solve(n=80, comm=comm)
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for name, rank in (("u.npz", 0), ("u.pvti", 1)):
    resource.setrlimit(resource.RLIMIT_FSIZE, (9000 if comm.rank == rank else -1, -1))
    try:
        solution.save(name)
    except OSError as error:
        print(error)
comm.Barrier()
assert files() == before
"""
    done = script(2, tmp_path, code)
    assert done.status == 0 and done.out.count("too large") == 4, done.err


@pytest.mark.parametrize("has_time", [False, True])
@pytest.mark.long
def test_ctrl_c_ends_all_ranks(has_time, tmp_path):
    # The first line of progress shows that the solve is under way.
    preamble = "import codegen.runtime.solvers.progress as p; p._BETWEEN_LINES = 0.1"
    span = ", time={symbols('t'): (0, 1)}, initial=0" * has_time
    spec = write_spec(tmp_path, f"{SQUARE}, Linear(1), f=1, g=0{span}", preamble=preamble)
    endless = ["--dt", 1e-8] if has_time else ["--steps", 10**12]
    process = launch(2, tmp_path, spec, "--n", 20, "--save", "u.npz", *endless)
    assert any("residual" in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    done = finish(process)
    assert (done.status, done.err.count("Interrupted."), "Traceback" in done.err) == (130, 1, False)
    assert (tmp_path / "u.npz").exists() == has_time
    if has_time:
        saved = codegen.load(tmp_path / "u.npz")
        assert saved.frames.shape == (1, 21, 21) and "interrupted" in saved.failure


def test_mpi_is_only_imported_when_asked_for(tmp_path):
    code = f"""
import sys
from codegen.cli.main import main
main([{str(EXAMPLES / "isaacs_2d.py")!r}, "--n", "16", "--save", "u.npz"])
assert "mpi4py" not in sys.modules
sys.modules["mpi4py"] = None
assert main(["spec.py", "--mpi", "--json"]) == 2
"""
    assert "Install the extra `mpi`" in run_python(tmp_path, code)
    with pytest.raises(codegen.ProblemError, match="comm must be a communicator"):
        example("isaacs_2d").solve(comm=4)


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_launcher_of_another_mpi_is_refused(variable, tmp_path):
    done = run(tmp_path, EXAMPLES / "isaacs_2d.py", "--mpi", **{variable: 4})
    assert done.status == 2 and "each sees only itself" in done.err


def test_more_communicators_than_mpi_has_and_messages_longer_than_it_counts(tmp_path):
    code = """
from codegen.runtime import ranks
alone = solve(n=12)
solve(n=12, comm=comm, save="u.npz")
for round_ in range(1100):
    copy = comm.Dup()
    loaded = codegen.load("u.npz", copy) if round_ % 100 == 0 else Ranks.of(copy) and loaded
    copy.Free()

ranks._LONGEST_MESSAGE, sizes = 256, []
class Watched:
    def __init__(self, comm):
        self.comm = comm
    def __getattr__(self, name):
        def call(first, second):
            data = second[0] if isinstance(second, list) else first
            sizes.append(data.nbytes)
            return getattr(self.comm, name)(first, second)
        return call
shared = loaded.part.everyone
shared._meetings, shared._messages = Watched(shared._meetings), Watched(shared._messages)
line = np.linspace(-1, 1, 2000)
assert np.abs(loaded.at(line, 0.3) - alone.at(line, 0.3)).max() < 1e-8
assert max(sizes) <= 256 and sum(sizes) < 1.3 * line.nbytes, sum(sizes)
"""
    done = script(2, tmp_path, code)
    assert done.status == 0, done.err


def test_ranks_divide_what_they_share_and_keep_what_is_their_own(monkeypatch):
    def rank(cores, task):
        limits = [{"job": 16, task: 6}, {"job": 3e8, task: 1e8}]
        return machine.Allowance(set(cores), *limits)

    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(machine, "allowance", lambda: rank(range(12), 0))
    unbound, bound = ([rank(cores, k + 1) for k in range(19)] for cores in (range(12), [99]))
    among = unbound[:3], bound[:3], bound[:1], unbound
    assert [machine.default_threads(others) for others in among] == [3, 4, 6, 1]
    assert [machine.memory(bound[:count]) for count in (0, 2, 5)] == [1e8, 1e8, 5e7]


@pytest.mark.parametrize("seed", range(30))
def test_blocks_tile_the_grid_and_its_coarser_one(seed):
    random = np.random.default_rng(seed)
    shape, size = tuple(random.integers(3, 30, 2 + seed % 2).tolist()), int(random.integers(1, 40))
    fine = Partition.of.__wrapped__(shape, types.SimpleNamespace(rank=0, size=size))
    assert fine.blocks <= size and (fine.blocks == size or size > shape[0] // 2)
    for part in (fine, fine.halved()):
        owners = np.full(part.shape, -1)
        for number in range(part.blocks):
            assert owners[part.box_of(number)].max() == -1
            owners[part.box_of(number)] = number
        np.testing.assert_array_equal(part.owners(np.indices(part.shape)), owners)
