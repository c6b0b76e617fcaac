"""Value cells into numbers, states and counted bad values."""
