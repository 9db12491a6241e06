"""Fields of fixed shape, common subexpressions, OpenMP, and the default -Ofast -march=native."""

import numpy as np
import pystencils
import sympy
from pystencils.jit.cpu import CpuJit, GccInfo

from benchmarks.peers.formula import update


def with_pystencils(step):
    u, spare = step.u.copy(), step.u.copy()
    data = {"f": step.f} | ({"theta": step.theta} if np.ndim(step.theta) else {})
    arrays = {"old": u, "new": spare, **data}
    fields = {name: pystencils.Field.create_from_numpy_array(name, a) for name, a in arrays.items()}
    f, side = fields["f"].center, sympy.Symbol("side", real=True)
    theta = fields["theta"].center if "theta" in fields else step.theta
    value = update(fields["old"].__getitem__, u.ndim, f, theta, side, sympy.Max, sympy.Min, step)
    assignments = pystencils.AssignmentCollection(
        [pystencils.Assignment(fields["new"].center, value)],
        [pystencils.Assignment(side, sympy.Piecewise((1.0, f >= 0), (-1.0, True)))],
    )
    jit = CpuJit(GccInfo(extra_cxxflags=["-mprefer-vector-width=512"]))  # the width that ours gets
    config = pystencils.CreateKernelConfig(ghost_layers=1, jit=jit)
    config.cpu.openmp.enable = True
    kernel = pystencils.create_kernel(pystencils.simp.sympy_cse(assignments), config).compile()

    def advance(steps):
        for _ in range(steps // 2):
            kernel(old=u, new=spare, **data)
            kernel(old=spare, new=u, **data)
        return u

    return advance
