"""A region's local problem and the two solvers for it."""
