"""The `tuyeres` monitor: each line's coal flow from its camera."""
