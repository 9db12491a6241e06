"""What the user's symbols were declared to be. SymPy has already simplified by it."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from sympy import Basic, MatrixBase, Symbol

from codegen.runtime.problem.assumptions import TESTS


class Written:
    """A part of a spec that keeps its arguments, whose symbols still have their assumptions."""

    _written: Any

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        part = super().__new__(cls)
        part._written = [*arguments, *keywords.values()]
        return part

    def __getstate__(self) -> dict[str, Any]:
        # An argument may be a generator, which cannot be pickled.
        return vars(self) | {"_written": list(set(_symbols(self._written)))}


def declared(*parts: Any) -> dict[str, list[str]]:
    """For each name, the assumptions of all the symbols that have it."""
    facts: dict[str, set[str]] = {}
    for symbol in set(_symbols(parts)):
        held = {name for name in TESTS if getattr(symbol, f"is_{name}")}
        facts[symbol.name] = facts.get(symbol.name, set()) | held
    return {name: [f for f in TESTS if f in held] for name, held in sorted(facts.items()) if held}


def _symbols(part: Any) -> Iterator[Symbol]:
    if isinstance(part, Basic | MatrixBase):
        yield from (symbol for symbol in part.free_symbols if isinstance(symbol, Symbol))
    elif isinstance(part, Written):
        yield from _symbols(list(vars(part).values()))
    elif isinstance(part, Mapping):
        yield from _symbols(list(part.items()))
    elif isinstance(part, np.ndarray) and part.dtype == object:
        yield from _symbols(part.tolist())
    elif isinstance(part, list | tuple | set | frozenset):
        for item in part:
            yield from _symbols(item)
