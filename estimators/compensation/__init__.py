"""Designs that calm interacting loops, and the proof that one of them beats what is installed."""
