"""The equations G_h(u) = 0 on one grid: first sampled, then bound to compiled kernels."""
