"""What may be wrong with a problem, though only its solution can show it."""

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.constraints import trap
from codegen.runtime.discrete.system import System
from codegen.runtime.result.policy import infinite_control
from codegen.runtime.result.quasilinear import ellipticity_fault


def fault_at(system: System, u: Array) -> str | None:
    """The first that u shows, with its place and its remedy."""
    return trap(system, u) or ellipticity_fault(system, u) or infinite_control(system, u)


def refuse(fault: str | None, system: System) -> None:
    """Raise it, if there is one."""
    if fault:
        argument = "equation" if system.traits.is_quasilinear else "F"
        raise ProblemError(f"{fault[0].upper()}{fault[1:]}.", argument)
