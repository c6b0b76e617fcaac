"""The foam level of a converter from the sound of its blow."""
