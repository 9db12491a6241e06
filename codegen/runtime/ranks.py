"""The processes that share a solve. No other file touches MPI."""

from __future__ import annotations

import collections
import contextlib
import functools
import math
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NoReturn, TypeVar

import numpy as np

from codegen.errors import CodegenError, ProblemError
from codegen.runtime.arrays import Array
from codegen.toolchain.folders import digest
from codegen.toolchain.machine import Allowance, allowance, default_threads

_SLOTS = 4  # numbers that each rank brings to a meeting
_PATIENCE = 10.0  # seconds for which a rank waits, where the others may never come
_HERE = math.inf  # the depth of a failure that is raised by the meeting itself
_LONGEST_MESSAGE = 2**30  # bytes; MPI 3 counts only to 2³¹
# Where launchers say how many they started. srun is last, since mpiexec may run within its step.
_SIZE_VARIABLES = (
    *("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE"),
    *("SLURM_STEP_NUM_TASKS", "JSM_NAMESPACE_SIZE"),
)

T = TypeVar("T")
Messages = Sequence[tuple[int, Array]]  # each with the other rank


class _Elsewhere(BaseException):
    """Another rank's failure, on its way past every `except` to the scope that it left."""


class Ranks:
    """Every method is called by all ranks, in the same order. One rank alone sends nothing.

    All but `swap` and `tally` begin with the same meeting. So a rank that has failed needs only to
    come to the next one, whatever the others take it for, and they all raise its error.
    """

    def __init__(self, comm: Any = None) -> None:
        self.rank: int = comm.rank if comm else 0
        self.size: int = comm.size if comm else 1
        self.sent: collections.Counter[str] = collections.Counter()
        self.neighbours: list[Allowance] = []  # those of the other ranks on this machine
        self._is_leader, self._depth = True, 0
        self._is_exposed = self._is_interrupted = self._is_stopping = False
        if self.size > 1:
            self._meetings, self._messages = comm.Dup(), comm.Dup()
            self._are_done = _mpi().Request.Testall
            machine = _mpi().Get_processor_name()
            seats = self.gather((machine, allowance()))
            here = [rank for rank, seat in enumerate(seats) if seat[0] == machine]
            self.neighbours = [seats[rank][1] for rank in here if rank != self.rank]
            self._is_leader = self.rank == here[0]

    @staticmethod
    def of(comm: Any) -> Ranks:
        """Those of an mpi4py communicator, or this process alone for None."""
        if comm is None:
            return ALONE
        if "mpi4py.MPI" not in sys.modules or not (isinstance(comm, _mpi().Intracomm) and comm):
            raise ProblemError(f"comm must be a communicator such as MPI.COMM_WORLD, not {comm!r}.")
        if (ranks := comm.Get_attr(_key())) is None:
            alike = (spare for spare in _spare if spare._has_the_ranks_of(comm))
            if ranks := next(alike, None):
                _spare.remove(ranks)
            comm.Set_attr(_key(), ranks := ranks or Ranks(comm))
        return ranks

    def _has_the_ranks_of(self, comm: Any) -> bool:
        return bool(comm.Compare(self._meetings) == _mpi().CONGRUENT)

    @staticmethod
    def of_the_job() -> Ranks:
        """All that `mpiexec` or `srun` started."""
        ranks = Ranks.of(_mpi().COMM_WORLD)
        started = int(next(filter(None, map(os.environ.get, _SIZE_VARIABLES)), 1))
        if ranks.size == 1 < started:
            raise ProblemError(
                f"The launcher started {started} ranks, but each sees only itself, so it does not "
                "speak to the MPI that mpi4py loaded. Use that MPI's own mpiexec, or give srun "
                "--mpi=pmix or --mpi=pmi2. To use a cluster's own MPI, uninstall the mpich wheel."
            )
        return ranks

    def leaders_first(self, work: Callable[[], T]) -> T:
        """Do it on one rank of each machine, and then on the others, which find it done."""
        with self.together():
            results = [work()] if self._is_leader else []
        with self.together():
            return results[0] if self._is_leader else work()

    def on_first(self, work: Callable[[], T]) -> T:
        """Do it on the first rank, and give every rank the result."""
        with self.together():
            return self.gather(None if self.rank else work())[0]

    def threads(self) -> int:
        """This rank's share of the cores."""
        return default_threads(self.neighbours)

    def numbers(self, *values: float) -> Array:
        """[rank, value], for a few floats from each."""
        if self.size == 1:
            return np.array([values])
        with self._shielded():
            return self._meet(values)

    def gather(self, value: Any) -> list[Any]:
        """Each rank's value."""
        if self.size == 1:
            return [value]
        with self._shielded():
            data = pickle.dumps(value)
            return self._unpickled(data, self._meet([len(data)])[:, 0])

    def trade(self, parcels: Mapping[int, Any]) -> dict[int, Any]:
        """Send each parcel to the rank that it is keyed by. Returns those received, by sender."""
        own = {rank: parcel for rank, parcel in parcels.items() if rank == self.rank}
        if self.size == 1:
            return own
        sends = [
            (rank, np.frombuffer(pickle.dumps(parcel), np.uint8))
            for rank, parcel in parcels.items()
            if rank != self.rank
        ]
        outgoing, incoming = np.zeros((2, self.size), np.int64)
        outgoing[[rank for rank, _ in sends]] = [data.size for _, data in sends]
        with self._shielded():
            self._meet([])
            self._wait([self._meetings.Ialltoall(outgoing, incoming)])
            receives = [(r, np.empty(n, np.uint8)) for r, n in enumerate(incoming.tolist()) if n]
            self.swap(sends, receives)
        return own | {rank: pickle.loads(data.data) for rank, data in receives}

    def swap(self, sends: Messages, receives: Messages) -> None:
        """Between neighbours alone, into buffers of the right size."""
        self.sent.update(messages=len(sends), bytes=sum(data.nbytes for _, data in sends))
        requests = [self._messages.Irecv(data, rank) for rank, data in _in_pieces(receives)]
        requests += [self._messages.Isend(data, rank) for rank, data in _in_pieces(sends)]
        self._wait(requests)

    def tally(self, values: Array) -> Array:
        """As `numbers`, for compiled code, through which nothing can be raised."""
        self.sent["reductions"] += 1
        table = np.empty((self.size, values.size))
        self._wait([self._messages.Iallgather(values, table)])
        return table

    def require_alike(self, value: Any, what: str) -> None:
        """Refuse a call whose arguments differ among the ranks."""
        if self.size > 1 and len(set(self._roll_call(digest(repr(value)), what))) > 1:
            raise ProblemError(f"The ranks differ in {what}. Make the same call on every rank.")

    @contextlib.contextmanager
    def together(self, may_swap: bool = False) -> Iterator[None]:
        """An error on any rank is raised on all, as they leave the block.

        If it `may_swap`, the others can be waiting for a neighbour and come to no meeting. The job
        is then aborted. Ctrl-C is put off until a meeting there, and is otherwise raised at once.
        """
        if self.size == 1:
            yield
            return
        self._depth += 1
        try:
            with self._hearing_ctrl_c(), self._shielded():
                try:
                    with self._shielded(is_exposed=not may_swap):
                        yield
                except _Elsewhere:
                    raise
                except BaseException as error:
                    self._meet([], error, _PATIENCE if may_swap else math.inf)
                self._meet([])
        except _Elsewhere as elsewhere:
            depth, failure = elsewhere.args
            if depth < self._depth:
                raise
            raise failure from failure.__cause__
        finally:
            self._depth -= 1

    def abort(self, error: BaseException) -> NoReturn:
        """End the whole job, for a failure that the other ranks cannot be told of."""
        if isinstance(error, MemoryError):
            text = f"Out of memory: choose a larger h, or more machines. {error}"
        elif isinstance(error, CodegenError | OSError):
            text = str(error)
        else:
            text = "".join(traceback.format_exception(error))
        os.write(2, f"error: on rank {self.rank}: {text}\n".encode())
        _mpi().COMM_WORLD.Abort(2 if isinstance(error, ProblemError) else 1)
        raise error

    def _meet(
        self, values: Sequence[float], error: BaseException | None = None, limit: float = math.inf
    ) -> Array:
        self.sent["reductions"] += 1
        depth = self._depth if error else _HERE
        if self._is_interrupted and not (error or self._is_stopping):
            error = KeyboardInterrupt()
        data = pickle.dumps((depth, _portable(error))) if error else b""
        own, table = np.zeros(1 + _SLOTS), np.empty((self.size, 1 + _SLOTS))
        own[: 1 + len(values)] = len(data), *values
        request = self._meetings.Iallgather(own, table)
        if not self._wait([request], limit, may_sleep=True):
            assert error is not None
            self.abort(error)
        if not table[:, 0].any():
            return table[:, 1 : 1 + len(values)]
        depth, first = min(self._unpickled(data, table[:, 0]), key=lambda failure: failure[0])
        if isinstance(error, type(first)) and str(error) == str(first):
            first = error  # which has its traceback, and whatever it carries
        self._is_stopping |= isinstance(first, KeyboardInterrupt)
        raise first if depth == _HERE else _Elsewhere(depth, first)

    def _unpickled(self, data: bytes, lengths: Array) -> list[Any]:
        own, width = np.frombuffer(data, np.uint8), _LONGEST_MESSAGE // self.size
        parts = [bytearray() for _ in lengths]
        for start in range(0, int(lengths.max()), width):
            counts = (lengths - start).clip(0, width).astype(int)
            whole = np.empty(counts.sum(), np.uint8)
            self._wait([self._meetings.Iallgatherv(own[start : start + width], [whole, counts])])
            for part, piece in zip(parts, np.split(whole, counts.cumsum()), strict=False):
                part += piece.data
        return [pickle.loads(part) for part in parts if part]

    def _roll_call(self, text: str, what: str) -> list[str]:
        """Making a call on one rank alone is the commonest slip, and would look like a hang."""
        note = f"Rank {self.rank} waits to agree on {what}. Every rank must make this call."
        reminder = threading.Timer(3 * _PATIENCE, print, [note], {"file": sys.stderr})
        reminder.start()
        try:
            return self.gather(text)
        finally:
            reminder.cancel()

    def _wait(self, requests: list[Any], limit: float = math.inf, may_sleep: bool = False) -> bool:
        """MPI's own wait keeps the core, which the rank that is awaited may need."""
        started = time.perf_counter()
        while not self._are_done(requests):
            if (waited := time.perf_counter() - started) > limit:
                return False
            if may_sleep and waited > 0.01:
                time.sleep(min(waited / 100, 0.002))
            else:
                os.sched_yield()
        return True

    @contextlib.contextmanager
    def _shielded(self, is_exposed: bool = False) -> Iterator[None]:
        before, self._is_exposed = self._is_exposed, is_exposed
        try:
            yield
        finally:
            self._is_exposed = before

    @contextlib.contextmanager
    def _hearing_ctrl_c(self) -> Iterator[None]:
        def hear(*_: Any) -> None:
            self._is_interrupted = True
            if self._is_exposed and not self._is_stopping:
                self._is_exposed = False
                raise KeyboardInterrupt

        if self._depth > 1 or threading.current_thread() is not threading.main_thread():
            yield
            return
        self._is_interrupted = self._is_stopping = False
        before = signal.signal(signal.SIGINT, hear)
        held = signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, held)
            signal.signal(signal.SIGINT, before)


ALONE = Ranks()
# Those of communicators that were freed. A solution may still use one, and MPI has only so many
# communicators to give. So each serves the next communicator that has the same ranks.
_spare: list[Ranks] = []


def _in_pieces(messages: Messages) -> Iterator[tuple[int, Array]]:
    for rank, data in messages:
        flat, length = data.reshape(-1), _LONGEST_MESSAGE // data.itemsize
        yield from ((rank, flat[start : start + length]) for start in range(0, flat.size, length))


def _mpi() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise ProblemError(
            f"MPI cannot be loaded: {str(error).splitlines()[0]}. Install the extra `mpi`, and "
            "either load a cluster's MPI or `pip install mpich`."
        ) from None
    return MPI


@functools.cache
def _key() -> int:
    """Under which a communicator keeps its `Ranks`, until it is freed."""

    def release(_comm: Any, _key: int, ranks: Ranks) -> None:
        if ranks.size > 1:
            _spare.append(ranks)

    return _mpi().Comm.Create_keyval(delete_fn=release)


def _portable(error: BaseException) -> BaseException:
    if isinstance(error, KeyboardInterrupt):
        return KeyboardInterrupt()
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(repr(error))
