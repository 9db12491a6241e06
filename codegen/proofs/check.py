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
    is_singular: bool = False  # whether it failed only for want of a general kernel


def weakest(*statuses: Status) -> Status:
    """The status of a claim that rests on all of these."""
    return max(statuses, key=["proved", "sampled", "failed"].index)


def of_phases(*checks: Check) -> Check:
    """One check from that of each phase's F, or of the only one."""
    first, last = checks[0], checks[-1]
    if first == last:
        return first
    detail = f"Where u > 0: {first.detail} Where u < 0: {last.detail}"
    return Check(first.name, weakest(first.status, last.status), detail, first.formulas)
