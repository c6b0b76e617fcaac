"""The injection lines of a blast furnace: their cameras' scales, their valves, and how to balance them."""
