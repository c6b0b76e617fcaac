"""A small simulated steelworks with known faults, and the simulators behind it."""
