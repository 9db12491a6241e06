"""p-torsion on the unit disc in scikit-fem: damped Newton on nested meshes, and SuperLU."""

import numpy as np
import skfem
from skfem.helpers import dot, grad


def torsion(p, refinements, degree):
    """The points of the degrees of freedom, and u there. Degree 2 has curved elements."""

    def conductivity(w):
        squared = dot(grad(w["u"]), grad(w["u"])) + 1e-12
        return squared, squared ** (p / 2 - 1)

    @skfem.LinearForm
    def residual(v, w):
        return w["k"] * dot(grad(w["u"]), grad(v)) - v

    @skfem.BilinearForm
    def jacobian(du, v, w):
        along = dot(grad(w["u"]), grad(du)) * dot(grad(w["u"]), grad(v)) / w["squared"]
        return w["k"] * (dot(grad(du), grad(v)) + (p - 2) * along)

    def fields(basis, u):
        found = {"u": basis.interpolate(u)}
        found["squared"], found["k"] = conductivity(found)
        return found

    kind, element = [(skfem.MeshTri1, skfem.ElementTriP1), (skfem.MeshTri2, skfem.ElementTriP2)][
        degree - 1
    ]
    points = u = None
    for level in range(2, refinements + 1):
        basis = skfem.Basis(kind.init_circle(level), element())
        start = (1 - (basis.doflocs**2).sum(axis=0)) / 4
        u = start if u is None else _interpolated(points, u, basis.doflocs)
        points, rim = basis.doflocs, basis.get_dofs().all()
        inner = basis.complement_dofs(rim)
        u[rim] = 0
        state = fields(basis, u)
        right = residual.assemble(basis, **state)
        for _ in range(50):
            step = skfem.solve(*skfem.condense(jacobian.assemble(basis, **state), right, D=rim))
            before = np.linalg.norm(right[inner])
            for fraction in 0.5 ** np.arange(12):
                state = fields(basis, u - fraction * step)
                right = residual.assemble(basis, **state)
                if np.linalg.norm(right[inner]) < before:
                    break
            u = u - fraction * step
            if np.abs(step).max() < (1e-5 if level == refinements else 1e-3):
                break
    return points, u


def _interpolated(points, values, targets):
    """The mean of the nearest few, by inverse distance, which is all that a start needs."""
    from scipy.spatial import KDTree

    distances, nearest = KDTree(points.T).query(targets.T, 2)
    weights = 1 / (distances + 1e-12)
    return (weights * values[nearest]).sum(axis=1) / weights.sum(axis=1)
