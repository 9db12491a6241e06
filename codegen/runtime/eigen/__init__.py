"""Principal and additive eigenvalues, as a layer on the stationary solve."""
