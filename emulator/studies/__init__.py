"""Questions that take many runs: verify, compare, sweep and attack."""
