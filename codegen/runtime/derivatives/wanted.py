"""Which derivatives a call asks for, and refusing those that cannot be found."""

from collections.abc import Sequence

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.grid.differences import axes_of, derivative
from codegen.runtime.problem.description import Description

Fields = dict[str, Array]  # on the grid, by the derivative's name
# Their cell means follow a jump from node to node. An equation's own source is part of f.
_AVERAGED = "f", "initial", "equation"
_JUMPS = {
    "parts": "an interface, or the edge of a part of the boundary",
    "exact": "a place where exact changes formula",
}


class Wanted:
    """The names, sorted into `axes` of coordinates, the `time` and `parameters`."""

    def __init__(self, about: Description, names: Sequence[str] | None) -> None:
        self.names, coordinates = tuple(names or ()), about.geometry.coordinates
        self.time = min({*self.names} & {*about.constants} - about.parameters.keys(), default=None)
        self.parameters = [name for name in self.names if name in about.parameters]
        self.axes = {name: axes for name in self.names if (axes := axes_of(name, coordinates))}
        for name in self.names:
            if name not in (self.time, *self.parameters, *self.axes):
                others = ", ".join(about.constants)
                raise ProblemError(
                    f"There is no derivative {name!r}. Name one or two of the coordinates "
                    f"{', '.join(coordinates)}, as in {coordinates[0]},{coordinates[-1]}"
                    + f"; or just one of {others}" * bool(others)
                    + "."
                )
        for name in self.parameters:
            _require_differentiable(name, about)

    def fields(self, discrete: Discretisation, u: Array, others: Fields) -> Fields:
        """All of them: those in the coordinates of the flat u, and the `others` as given."""
        grid, found = discrete.grid, dict(others)
        if self.axes:
            values = discrete.to_interpolate(u)
            for name, axes in self.axes.items():
                found[name] = derivative(grid, values, grid.inside, grid.domain, axes)
        return {name: np.asarray(found[name]) for name in self.names}


def _require_differentiable(name: str, about: Description) -> None:
    if about.uses is None:
        raise ProblemError(
            f"The module {about.name} is older than derivatives in parameters. Generate it again "
            "from its spec."
        )
    use = about.uses[name]
    if "domain" in use.arguments:
        raise ProblemError(
            f"There is no derivative in {name}, since the domain holds it and the grid would move. "
            "Change variables so that the domain stands still."
        )
    for argument in (argument for argument in use.jumps[::-1] if argument not in _AVERAGED):
        where = _JUMPS.get(argument, f"a jump in {argument}")
        raise ProblemError(
            f"There is no derivative in {name}, since it moves {where}, which the grid cannot "
            f"follow smoothly. Smooth that with tanh or, if it is only a kink, write it with Max, "
            f"Min or Abs. Or take the difference of two solves, with {name} well apart."
        )
