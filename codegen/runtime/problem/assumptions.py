"""SymPy's assumptions, as tests of a number."""

import math
from collections.abc import Callable, Iterable

from codegen.errors import ProblemError


def _is_prime(value: float) -> bool:
    if value % 1 or value < 2:
        return False
    return all(value % factor for factor in range(2, math.isqrt(int(value)) + 1))


# The stronger come first, since they are what was written.
TESTS: dict[str, Callable[[float], bool]] = {
    "imaginary": lambda value: False,
    "infinite": lambda value: False,
    "zero": lambda value: value == 0,
    "prime": _is_prime,
    "composite": lambda value: value > 3 and value % 1 == 0 and not _is_prime(value),
    "even": lambda value: value % 2 == 0,
    "odd": lambda value: value % 2 == 1,
    "integer": lambda value: value % 1 == 0,
    "noninteger": lambda value: value % 1 != 0,
    "positive": lambda value: value > 0,
    "negative": lambda value: value < 0,
    "nonnegative": lambda value: value >= 0,
    "nonpositive": lambda value: value <= 0,
    "nonzero": lambda value: value != 0,
}


def require(name: str, value: float, assumptions: Iterable[str], argument: str) -> None:
    """Refuse a value that its symbol was declared not to take."""
    for assumption in assumptions:
        if not TESTS[assumption](value):
            raise ProblemError(
                f"{name} = {value:g} is against the assumptions that {name} was declared with: "
                f"SymPy took it to be {assumption}, and may have simplified by that. Keep it "
                f"{assumption}, or declare it as symbols({name!r}, real=True).",
                argument,
            )
