"""The values of g, θ and the exact solution on a grid."""
