"""What a generated module imports. Nothing here imports SymPy.

`model` is the way in, and `solve` goes through the folders in order: `problem`, its `grid`, the
`data` and `operators` on it, the `discrete` system, the `solvers`, and the `result`.
"""

from collections.abc import Callable
from typing import Any

# A module of format 4 or less may need a kernel that it lacks. The package lends its generator.
write_general_kernel: Callable[[Any], Any]
