"""The errors and the warning that this package raises."""

from typing import Any


class CodegenError(Exception):
    """The base of every error raised on purpose."""


class ProblemError(CodegenError, ValueError):
    """A wrong spec or call. `argument` names the argument of `Problem` at fault, if one is."""

    def __init__(self, message: str, argument: str | None = None) -> None:
        super().__init__(message)
        self.argument = argument


class BuildError(CodegenError, RuntimeError):
    """The compiler or the machine failed."""


class ConvergenceError(CodegenError, RuntimeError):
    """A solve did not converge. `solution` is its best iterate, with the history."""

    def __init__(self, message: str, solution: Any) -> None:
        super().__init__(message)
        self.solution = solution

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.solution)


class CodegenWarning(UserWarning):
    """A result that may not mean what it seems to."""
