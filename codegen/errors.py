"""The errors and the warning that this package raises."""

from typing import Any


class CodegenError(Exception):
    """The base of every error that this package raises on purpose.

    Examples:
        >>> from codegen import CodegenError, ProblemError
        >>> issubclass(ProblemError, CodegenError)
        True
    """


class ProblemError(CodegenError, ValueError):
    """A wrong problem or a wrong call. It is also a `ValueError`.

    Args:
        message: The cause, and the remedy.
        argument: The argument of `Problem` that is at fault, if one is. It is kept as an attribute.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, ProblemError
        >>> x = symbols("x")
        >>> try:
        ...     Box({x: (1, 0)})
        ... except ProblemError as error:
        ...     print(error)
        The domain is empty: x runs from 1 to 0. It needs lo < hi.
    """

    def __init__(self, message: str, argument: str | None = None) -> None:
        super().__init__(message)
        self.argument = argument


class BuildError(CodegenError, RuntimeError):
    """There is no compiler, or it failed, or its result cannot be loaded.

    Examples:
        >>> from codegen import BuildError, CodegenError
        >>> issubclass(BuildError, CodegenError)
        True
    """


class ConvergenceError(CodegenError, RuntimeError):
    """A solve did not converge, or could not reach the accuracy that was asked for.

    Args:
        message: What was tried.
        solution: The best `Solution` that was found. It is kept as an attribute.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, ConvergenceError, Linear, Problem, build
        >>> x = symbols("x")
        >>> module = build(Problem(Box({x: (-1, 1)}), Linear(1), theta=2, f=1, g=0))
        >>> try:
        ...     module.solve(max_iter=1)
        ... except ConvergenceError as error:
        ...     print(error.solution.converged)
        False
    """

    def __init__(self, message: str, solution: Any) -> None:
        super().__init__(message)
        self.solution = solution

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.solution)


class CodegenWarning(UserWarning):
    """A result that may not mean what it seems to. The same text is in `Solution.warnings`.

    Examples:
        >>> import warnings
        >>> from codegen import CodegenWarning
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", CodegenWarning)  # solves in here raise instead
    """
