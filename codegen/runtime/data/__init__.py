"""The values of f, g, θ and the exact solution on a grid."""
