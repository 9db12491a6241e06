"""The whole suite, as the Markdown tables of docs/benchmarks.md."""

from benchmarks import (
    cliffs,
    evolution,
    fronts,
    kernels,
    layers,
    limits,
    quasilinear,
    ranks,
    scaling,
    solvers,
    terms,
)

for part in (solvers, cliffs, terms, quasilinear, layers, scaling, ranks, limits):
    part.main()
# These peers come last: their fast-math builds change the process's handling of tiny numbers.
for part in (fronts, evolution, kernels):
    part.main()
