"""The store: samples, series, alarms, suggestions, the outbox and each monitor's state, in one SQL database."""
