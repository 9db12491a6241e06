"""How many cores and how much memory this process may use."""

import contextlib
import functools
import os
import resource
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

GROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")

# A control group's limit, by its folder's device and inode: containers see other paths to it.
Limits = dict[tuple[int, int], float]


class Allowance(NamedTuple):
    """What one process may use, some of which the others on its machine may use too."""

    cores: set[int]
    quotas: Limits  # in cores
    memory: Limits  # in bytes


def allowance() -> Allowance:
    """This process's."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = os.sched_getaffinity(0) if has_affinity else set(range(os.cpu_count() or 1))
    return Allowance(cores, *_limits(GROUPS, MEMBERSHIP))


def default_threads(others: Sequence[Allowance] = ()) -> int:
    """`OMP_NUM_THREADS`, or else the cores."""
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return int(requested) if requested.isdigit() and int(requested) > 0 else cores(others)


def cores(others: Sequence[Allowance] = ()) -> int:
    """Its share of those that it may run on, and no more than its share of a quota keeps busy."""
    own = allowance()
    rivals = 1 + sum(not own.cores.isdisjoint(other.cores) for other in others)
    busy = (share + 0.5 for share in _shares(own.quotas, [other.quotas for other in others]))
    return max(1, int(min([len(own.cores) / rivals, *busy])))


def memory(others: Sequence[Allowance] = ()) -> int:
    """Its share, in bytes."""
    shares = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / (1 + len(others))]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        shares.append(address_space)
    return int(min(shares + _shares(allowance().memory, [other.memory for other in others])))


def _shares(own: Limits, others: list[Limits]) -> list[float]:
    """A group's limit is divided only among the processes that are in it."""
    return [limit / (1 + sum(group in other for other in others)) for group, limit in own.items()]


@functools.cache
def _limits(root: Path, membership: Path) -> tuple[Limits, Limits]:
    """Of time and of memory. Each has its files in the second version, and then in the first."""
    files = {
        "cpu": [["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]],
        "memory": [["memory.max"], ["memory.high"], ["memory.limit_in_bytes"]],
    }
    found: dict[str, Limits] = {"cpu": {}, "memory": {}}
    for controller, limits in found.items():
        for folder in _groups(root, membership, controller):
            for names in files[controller]:
                with contextlib.suppress(OSError, ValueError):  # there is none, or it is "max"
                    text = " ".join((folder / name).read_text() for name in names)
                    amount, period, *_ = *map(int, text.split()), 1
                    group = (status := folder.stat()).st_dev, status.st_ino
                    if amount > 0:
                        limits[group] = min(limits.get(group, amount), amount / period)
    return found["cpu"], found["memory"]


def _groups(root: Path, membership: Path, controller: str) -> Iterator[Path]:
    """The process's control group and all above it, since Slurm limits the job and not the task."""
    try:
        lines = membership.read_text().splitlines()
        # A mount may list its controllers in another order than the membership does.
        mounts = [mount for mount in root.iterdir() if controller in mount.name.split(",")]
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        # The second version names no controllers.
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            for mount in mounts if controllers else [root]:
                yield from (mount / group for group in (own, *own.parents))
