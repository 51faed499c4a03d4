"""Adaptive adversaries, which react to the sender. They are found through entry points."""
