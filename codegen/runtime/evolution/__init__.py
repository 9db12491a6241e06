"""Time: each implicit step is a stationary problem, and this chooses and poses the steps."""
