"""How many cores and how much memory this process may use."""

import contextlib
import functools
import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path

GROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def default_threads(rivals: int = 1, neighbours: int = 1) -> int:
    """`OMP_NUM_THREADS`, or else the cores."""
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return (
        int(requested) if requested.isdigit() and int(requested) > 0 else cores(rivals, neighbours)
    )


def cores(rivals: int = 1, neighbours: int = 1) -> int:
    """Its share of those that it may run on, and no more than a quota of time keeps busy.

    Itself included, `rivals` processes run on the same cores, and `neighbours` share the quota.
    """
    return max(1, int(min(len(allowed_cores()) / rivals, quota() / neighbours + 0.5)))


def allowed_cores() -> set[int]:
    """Their numbers."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


@functools.cache
def quota() -> float:
    """In cores."""
    quotas = [math.inf]
    for folder in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):
                allowed, period = map(
                    int, " ".join((folder / n).read_text() for n in names).split()
                )
                quotas += [allowed / period] * (allowed > 0)
    return min(quotas)


def memory(neighbours: int = 1) -> int:
    """In bytes, for each of that many processes."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(address_space * neighbours)
    for folder in _groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return min(limits) // neighbours


def _groups(controller: str) -> Iterator[Path]:
    """The process's control group and all above it, since Slurm limits the job and not the task."""
    try:
        lines = MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        # The second version names no controllers.
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (GROUPS / controllers / group for group in (own, *own.parents))
