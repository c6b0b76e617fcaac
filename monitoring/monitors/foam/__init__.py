"""The `foam` monitor: a converter's foam level from its microphone."""
