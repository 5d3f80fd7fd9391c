"""Numbers out of the files that solvers write."""
