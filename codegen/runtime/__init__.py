"""What a generated module imports. Nothing here imports SymPy.

`model` is the way in, and `solve` goes through the folders in order: `problem`, its `grid`, the
`data` and `operators` on it, the `discrete` system, the `solvers`, and the `result`.
"""
