"""Solving G_h(u) = 0. The solvers know an equation only as a `System`."""
