"""Time, samples and units, and tags on different clocks as one table."""
