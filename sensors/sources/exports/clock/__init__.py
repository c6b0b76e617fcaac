"""Time columns into UTC instants."""
