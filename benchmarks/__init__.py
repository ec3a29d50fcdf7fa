"""`python -m benchmarks` measures speed and memory. `python -m benchmarks.faults` breaks things."""
