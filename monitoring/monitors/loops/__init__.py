"""The `loops` monitor: which loop disturbs which, and what would mend it."""
