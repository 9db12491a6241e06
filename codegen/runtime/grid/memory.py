"""Refusing a grid that cannot fit, before anything is allocated."""

import contextlib
import os
import resource
from pathlib import Path

from codegen.errors import ProblemError

_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_NEVER_TOO_MUCH = 1e8


def require_memory(nodes: float, bytes_per_node: float, what: str) -> None:
    """Raise unless `nodes` nodes of that size fit in this machine."""
    needed = nodes * bytes_per_node
    if needed > _NEVER_TOO_MUCH and needed > (limit := _limit()):
        raise ProblemError(
            f"{what} has {nodes:.3g} nodes and needs about {needed / 1e9:.3g} GB of memory, but "
            f"this machine allows {limit / 1e9:.3g} GB. Choose a larger h."
        )


def most_nodes(bytes_per_node: float) -> float:
    """How many nodes of that size fit in this machine."""
    return _limit() / bytes_per_node


def _limit() -> int:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(address_space)
    for path in _GROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)
