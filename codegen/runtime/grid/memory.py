"""Refusing a grid that cannot fit, before anything is allocated."""

from codegen.errors import ProblemError
from codegen.toolchain.machine import memory

_NEVER_TOO_MUCH = 1e8


def require_memory(nodes: float, bytes_per_node: float, what: str) -> None:
    """Raise unless `nodes` nodes of that size fit in this machine."""
    needed = nodes * bytes_per_node
    if needed > _NEVER_TOO_MUCH and needed > (limit := memory()):
        raise ProblemError(
            f"{what} has {nodes:.3g} nodes and needs about {needed / 1e9:.3g} GB of memory, but "
            f"this machine allows {limit / 1e9:.3g} GB. Choose a larger h."
        )


def most_nodes(bytes_per_node: float) -> float:
    """How many nodes of that size fit in this machine."""
    return memory() / bytes_per_node
