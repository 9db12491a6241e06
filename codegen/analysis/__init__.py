"""What follows from a problem before any grid: f and g, stencil weights, rigorous ranges."""
