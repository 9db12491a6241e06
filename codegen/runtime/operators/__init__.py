"""The operator F as numbers: matrices, their lattice weights, and tables of controls."""
