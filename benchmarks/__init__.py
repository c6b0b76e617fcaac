"""Accuracy and speed beside peers. `python -m benchmarks` in the project's root lists and runs them."""
