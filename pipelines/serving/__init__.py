"""What keeps running under `serve`: the schedule, the recorders and delivery."""
