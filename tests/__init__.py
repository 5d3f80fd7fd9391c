"""A regular package, as a peer of the benchmarks installs another `tests` that would shadow it."""
