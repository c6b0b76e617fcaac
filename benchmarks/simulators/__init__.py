"""Simulated plants, which the measurements and the tests share."""
