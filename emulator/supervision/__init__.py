"""Watches a user's policy for endless loops and for randomness that no seed controls."""
