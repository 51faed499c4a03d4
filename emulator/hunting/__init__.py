"""Finds the few faults that break a program. `search` is the method, and `trials` the runs."""
