"""Benchmarks against other solvers. Run one from the repository root: `python -m bench.compare`."""
