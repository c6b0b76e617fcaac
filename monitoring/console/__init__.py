"""The console: pages and a JSON interface on the live store."""
