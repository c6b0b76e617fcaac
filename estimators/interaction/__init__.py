"""How loops interact: measures on a plant, on a closed loop, and on logged set-points and outputs."""
