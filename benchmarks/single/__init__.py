"""The benchmark of `auto` for one objective: `python -m benchmarks.single`."""
