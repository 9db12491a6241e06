"""Refusing a grid that cannot fit, before anything is allocated."""

from codegen.errors import ProblemError
from codegen.runtime.ranks import Ranks
from codegen.toolchain.machine import memory

_NEVER_TOO_MUCH = 1e8


def require_memory(nodes: float, bytes_per_node: float, what: str, ranks: Ranks) -> None:
    """Raise unless `nodes` nodes of that size fit, shared evenly among the ranks."""
    needed = nodes * bytes_per_node
    if needed > _NEVER_TOO_MUCH and needed > (limit := most_nodes(1, ranks)):
        owner = "this machine allows" if ranks.size == 1 else f"the {ranks.size} ranks have"
        raise ProblemError(
            f"{what} has {nodes:.3g} nodes and needs about {needed / 1e9:.3g} GB of memory, but "
            f"{owner} {limit / 1e9:.3g} GB. Choose a larger h, or more machines with --mpi."
        )


def most_nodes(bytes_per_node: float, ranks: Ranks) -> float:
    """How many nodes of that size fit."""
    return ranks.size * ranks.numbers(memory(ranks.neighbours)).min() / bytes_per_node
