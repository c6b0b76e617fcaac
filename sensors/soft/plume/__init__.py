"""The coal plume in the picture from a tuyere camera."""
