"""Soft sensors, which measure what no instrument does."""
