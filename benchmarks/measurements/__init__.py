"""A module a benchmark. The first line of its text is what `python -m benchmarks` lists."""
