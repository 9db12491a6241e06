"""The options of a solve, each declared once. The command and `solve` follow from these."""

import dataclasses
import functools
import inspect
import math
import textwrap
from collections.abc import Callable, Collection, Iterable
from fractions import Fraction
from typing import Any, TypeVar, cast

from codegen.errors import ProblemError
from codegen.runtime.schemes import ACCURATE, ALIASES, BY_NAME

SCHEMES = tuple(BY_NAME)
Function = TypeVar("Function", bound=Callable[..., Any])


def finite_number(label: str, value: Any) -> float:
    """A float from any real number, or from text such as "0.01" or "1/128"."""
    try:
        number = float(Fraction(value.strip()) if isinstance(value, str) else value)
    except (TypeError, ValueError, ArithmeticError):
        number = math.nan
    if not math.isfinite(number) or isinstance(value, bool):
        raise ProblemError(f"{label} must be a finite number such as 0.01 or 1/128, not {value!r}.")
    return number


def name_of_derivative(written: Any) -> str:
    """As in "x,y", from text, a symbol, or a pair of either."""
    parts = written if isinstance(written, list | tuple) else str(written).split(",")
    return ",".join(str(part).strip() for part in parts)


def _option(help: str, default: Any = None, *, shapes_G: bool = False, **allowed: Any) -> Any:
    """A positive number, a count from `least` up, one of `choices`, a list, names or a switch."""
    return dataclasses.field(
        default=default, metadata={"help": help, "shapes_G": shapes_G, **allowed}
    )


@dataclasses.dataclass
class Options:
    """See docs/command.md. Those that shape G_h are also options of `residual` and `check`."""

    h: float | None = _option("the grid's spacing, such as 0.01 or 1/128", shapes_G=True)
    n: int | tuple[int, ...] | None = _option(
        "the number of cells along the first axis, or as in 200,100 along each",
        least=2,
        shapes_G=True,
        by_axis=True,
    )
    eps: float | None = _option("the regularisation ε (default: chosen)", shapes_G=True)
    scheme: str | None = _option(
        "default: monotone for the paper's equation; centred for any other, or with an accuracy",
        choices=(*SCHEMES, *ALIASES),
        shapes_G=True,
    )
    samples: int | None = _option(
        "try only this many values in each interval of controls", least=2, shapes_G=True
    )
    accuracy: float | None = _option("refine until the estimated maximum error is at most this")
    solver: str = _option(
        "auto is newton, unless an option of euler is given",
        "auto",
        choices=("auto", "newton", "euler"),
    )
    tol: float | None = _option("stop at this residual (default: at an error of 1e-8 of u's size)")
    max_iter: int | None = _option("the most Newton or Euler steps on the grid", least=1)
    threads: int | None = _option("the most threads to use (default: all cores)", least=1)
    cross_check: bool = _option("the solves on other grids that estimate the error", True)
    diff: tuple[str, ...] | None = _option(
        "a derivative of u to find too: in coordinates, as in x or x,y, in time or in a parameter",
        repeated=True,
    )
    dt: float | None = _option("a fixed time step (default: chosen by an error estimate)")
    frames: int | None = _option("how many evenly spaced times are kept (default: 11)", least=1)
    times: tuple[float, ...] | None = _option("further times to keep, as in 0.25,0.7", listed=True)
    stepper: str | None = _option(
        "the formula for time steps (default: bdf2)", choices=("bdf2", "implicit-euler")
    )
    rho: float | None = _option("the euler solver's step (default: the longest that is stable)")
    T: float | None = _option("run the euler solver for this pseudo-time, and stop")
    steps: int | None = _option("run the euler solver for this many steps, and stop", least=0)
    outer: int | None = _option(
        "how often such a run updates a θ that follows u (default: 10)", least=1
    )

    def __post_init__(self) -> None:
        if self.scheme is None and self.accuracy is not None:
            self.scheme = ACCURATE.name
        for option in dataclasses.fields(self):
            setattr(self, option.name, _read(option, getattr(self, option.name)))
        self.scheme = self.scheme and ALIASES.get(self.scheme, self.scheme)
        if self.eps is not None and self.scheme and not BY_NAME[self.scheme].has_eps:
            raise ProblemError(
                f"The {self.scheme} scheme has no ε: it chooses its own regularisation, from "
                "the grid and the data. Leave eps out, or name another scheme."
            )
        fixing_the_grid = [("accuracy", other) for other in ("h", "n", "T", "steps", "dt")]
        for first, second in (("h", "n"), ("T", "steps"), *fixing_the_grid):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise ProblemError(f"Give {first} or {second}, not both.")
        if self.outer is not None and not self.is_fixed_run:
            raise ProblemError("outer cuts a fixed Euler run into parts. Give T or steps with it.")
        if self.is_fixed_run or self.rho is not None:
            if self.solver == "newton":
                raise ProblemError("rho, T and steps belong to the euler solver, not to newton.")
            self.solver = "euler"

    def require_suited(self, has_time: bool) -> None:
        """Refuse the options of real time for a stationary problem, or else of pseudo-time."""
        if has_time and self.solver == "euler":
            raise ProblemError(
                "rho, T, steps, outer and the euler solver belong to pseudo-time, and this problem "
                "has a real time. For a fixed step, give --dt."
            )
        for name in () if has_time else ("dt", "frames", "times", "stepper"):
            if getattr(self, name) is not None:
                raise ProblemError(
                    f"{name} is for a problem with time, which this one lacks. Leave it out."
                )

    @property
    def is_fixed_run(self) -> bool:
        """Whether Euler runs for a set time or number of steps, and not to a tolerance."""
        return self.T is not None or self.steps is not None


def _read(option: dataclasses.Field[Any], value: Any) -> Any:
    name, choices, least = option.name, *map(option.metadata.get, ("choices", "least"))
    if choices and value not in (*choices, option.default):
        raise ProblemError(f"There is no {name} {value!r}. Choose {', '.join(choices)}.")
    if choices or value is None or option.type is bool:
        return value
    if option.metadata.get("repeated"):
        is_one = isinstance(value, str) or not isinstance(value, Iterable)
        return tuple(dict.fromkeys(map(name_of_derivative, [value] if is_one else value)))
    entries: Any = value.split(",") if isinstance(value, str) else value
    if option.metadata.get("listed"):
        is_many = isinstance(entries, Collection) and getattr(entries, "ndim", 1) != 0
        return tuple(finite_number(name, entry) for entry in (entries if is_many else [entries]))
    if (
        option.metadata.get("by_axis")
        and isinstance(entries, Collection)
        and getattr(entries, "ndim", 1)
    ):
        if not 1 <= len(entries) <= 3:
            raise ProblemError(f"{name} needs one number, or one for each axis, not {value}.")
        counts = tuple(_number(name, entry, least) for entry in entries)
        return counts if len(counts) > 1 else counts[0]
    return _number(name, value, least)


def _number(name: str, value: Any, least: int | None) -> float:
    number = finite_number(name, value)
    if least is None and number <= 0:
        raise ProblemError(f"{name} must be positive, not {value}.")
    if least is not None and (number < least or not number.is_integer()):
        raise ProblemError(f"{name} must be a whole number from {least} up, not {value}.")
    return number if least is None else int(number)


def takes_options(of_solver_too: bool) -> Callable[[Function], Function]:
    """Give a function with `**options` the signature and the help that name them."""

    def decorate(function: Function) -> Function:
        own = inspect.signature(function)
        *named, _ = own.parameters.values()
        fields = dataclasses.fields(Options)
        options = [o for o in fields if of_solver_too or o.metadata["shapes_G"]]
        named += [
            inspect.Parameter(
                o.name, inspect.Parameter.KEYWORD_ONLY, default=o.default, annotation=o.type
            )
            for o in options
            if o.name not in own.parameters
        ]
        signature = own.replace(parameters=named)
        entries = "\n    ".join(map(_entry, options))
        function.__doc__ = (inspect.getdoc(function) or "").replace("<options>", entries)
        function.__signature__ = signature  # type: ignore[attr-defined]

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            if strangers := sorted(keywords.keys() - signature.parameters.keys()):
                name = function.__name__
                raise TypeError(f"{name}() got an unexpected keyword argument {strangers[0]!r}")
            return function(*arguments, **keywords)

        return cast(Function, checked)

    return decorate


def _entry(option: dataclasses.Field[Any]) -> str:
    text, choices = option.metadata["help"], option.metadata.get("choices")
    text = f"whether to make {text}" if option.type is bool else text
    text = f"one of {', '.join(choices)}; {text}" if choices else text
    entry = f"{option.name}: {text[0].upper()}{text[1:]}."
    return textwrap.fill(entry, 88, subsequent_indent=" " * 8)
