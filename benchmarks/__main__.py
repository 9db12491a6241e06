"""The whole suite, as the Markdown tables of docs/benchmarks.md."""

from benchmarks import (
    cliffs,
    evolution,
    kernels,
    layers,
    limits,
    quasilinear,
    ranks,
    scaling,
    solvers,
    terms,
)

# The peers come last: their fast-math builds change the process's handling of tiny numbers.
for part in (
    solvers,
    cliffs,
    terms,
    quasilinear,
    layers,
    scaling,
    ranks,
    limits,
    evolution,
    kernels,
):
    part.main()
