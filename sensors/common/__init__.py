"""Helpers that the sources, the soft sensors and the packages above them share."""
