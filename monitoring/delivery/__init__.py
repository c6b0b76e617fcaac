"""Telling people: channels, the outbox and the wording of messages."""
