"""The default drift detector, for a plant that stops, changes load and ages. `watch` runs what `learning` learns."""
