"""The outcome of one check."""

from dataclasses import dataclass
from typing import Literal

Status = Literal["proved", "sampled", "failed"]
SECONDS = 8.0  # for one proof, after which it samples


@dataclass(frozen=True)
class Check:
    """`detail` says what holds, where it was sampled, or what the witness is."""

    name: str
    status: Status
    detail: str
    formulas: tuple[str, ...] = ()  # LaTeX


def weakest(*statuses: Status) -> Status:
    """The status of a claim that rests on all of these."""
    return max(statuses, key=["proved", "sampled", "failed"].index)
