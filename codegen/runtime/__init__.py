"""What a generated module imports: grids, solvers and results. Nothing here imports SymPy."""
