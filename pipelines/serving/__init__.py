"""What keeps running under `serve`: the schedule, the recorders and the couriers."""
