"""G_h as symbols: the one object that kernels are printed from and proofs are about."""
