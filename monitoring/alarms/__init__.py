"""Alarms: from findings to raises, what operators do with them, their history, and those about the job itself."""
