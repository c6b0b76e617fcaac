"""Historians that are read over the network. All are only ever read."""
