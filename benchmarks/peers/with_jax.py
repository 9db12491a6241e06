"""Air3D by hj_reachability: Lax-Friedrichs with explicit steps, compiled by JAX."""

import hj_reachability as hj
import jax.numpy as jnp
import numpy as np


def air3d(shape, horizon, accuracy):
    """A function that solves it. The last axis is periodic, and lacks the repeated node."""
    box = hj.sets.Box(np.array([-6.0, -10, 0]), np.array([20.0, 10, 2 * np.pi]))
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, shape, periodic_dims=2)
    start, dynamics = jnp.linalg.norm(grid.states[..., :2], axis=-1) - 5, hj.systems.Air3d()
    settings = hj.SolverSettings.with_accuracy(
        accuracy, hamiltonian_postprocessor=hj.solver.backwards_reachable_tube
    )
    return lambda: np.asarray(
        hj.step(settings, dynamics, grid, 0.0, start, -horizon, progress_bar=False)
    )
