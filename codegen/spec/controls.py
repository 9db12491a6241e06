"""Reading the sets that controls range over."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy
from sympy import Expr

from codegen.errors import ProblemError
from codegen.spec.expressions import expression, real_symbol
from codegen.spec.family import ControlSet


def items_of(values: Any, form: str) -> list[Any]:
    """The items of any kind of list. `form` says how to write it, if it is none."""
    is_list = isinstance(values, Iterable) and not isinstance(
        values, str | sympy.MatrixBase | Mapping
    )
    items = list(values) if is_list and getattr(values, "ndim", None) != 0 else []
    if not items:
        raise ProblemError(f"{form}. No list may be empty.", "F")
    return items


def control_sets(sets: Any, role: str) -> list[ControlSet]:
    """From `{symbol: values}`, for a "sup" or an "inf"."""
    if not isinstance(sets, Mapping | None):
        raise ProblemError(
            f"Write {role}={{alpha: [0, 1]}} or {role}={{alpha: Interval(0, 1)}}.", "F"
        )
    controls = []
    for key, given in (sets or {}).items():
        symbol = real_symbol(key, "A control", "F")
        is_interval = isinstance(given, sympy.Interval)
        if isinstance(given, set | frozenset):
            given = sorted(given, key=sympy.default_sort_key)
        if is_interval:
            items = [given.start, given.end]
        elif isinstance(given, sympy.Set) and not given.is_finite_set:
            raise ProblemError(
                f"The control {symbol} needs a list or one Interval, not {given}.", "F"
            )
        else:
            items = items_of(given, f"The control {symbol} needs a list of values or an Interval")
        values: list[Expr] = [
            item
            if is_interval and item.is_infinite
            else expression(item, f"A value of {symbol}", "F")
            for item in items
        ]
        controls.append(ControlSet(symbol, role, tuple(values), is_interval))
    return controls
