"""The controls that attain the sup and the inf, as the user named them."""

import math

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.system import System
from codegen.runtime.operators.members import control_values
from codegen.runtime.problem.description import FAR

_INFINITE = math.exp(FAR - 3)  # a control that has gone this far has met no optimum on the way


def policy_of(system: System, u: Array) -> dict[str, Array]:
    """On the grid, and NaN off the unknowns. An optimum at an infinite end is infinite."""
    discrete, space = system.discrete, system.space
    tables, equations = discrete.table.phases or {"": discrete.table}, discrete.equation.phases()
    if not (discrete.table.form.found or any(table.labels for table in tables.values())):
        return {}
    member, *more = map(space.view, system.policy(u))
    is_positive = space.view(system.inputs["share"][0]) >= 0.5 if discrete.table.phases else True
    policy: dict[str, Array] = {}
    for prefix, is_own in zip(tables, (is_positive, np.logical_not(is_positive)), strict=False):
        table, operator = tables[prefix], equations[prefix].about.operator
        index = np.where(space.unknown & is_own, member, -1).astype(np.intp)
        own = {name: np.append(values, np.nan).take(index) for name, values in table.labels.items()}
        if table.form.kind == "sectors":
            own["angle"] = (own["angle"] + np.arctan2(more[1], more[0])) / 2 % np.pi
        if table.form.found:
            found = zip(table.form.found, more, strict=False)
            own |= {name: np.where(space.unknown, values, np.nan) for name, values in found}
            own = {name: own[name] for name, *_ in operator.controls}
        elif operator.mapped:
            meant = control_values(equations[prefix], discrete.grid.mesh(), list(own.values()))
            own = dict(zip(own, meant, strict=True))
        for name in operator.unbounded:
            own[name][np.abs(own[name]) > _INFINITE] *= np.inf
        policy |= {n: np.fmax(v, policy[n]) if n in policy else v for n, v in own.items()}
    return policy


def infinite_control(system: System, u: Array) -> str | None:
    """Where a control has no finite optimum, if there is such a place."""
    grid, unbounded = system.discrete.grid, system.discrete.equation.about.operator.unbounded
    for name, values in policy_of(system, u).items() if unbounded else ():
        is_infinite, index = grid.peak(np.isinf(values))
        if is_infinite:
            return (
                f"the control {name} has no finite optimum at {grid.place(index)}: the further it "
                "goes, the better it does. Give its interval finite ends, or a cost that grows "
                "faster than the gain"
            )
    return None
