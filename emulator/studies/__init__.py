"""Questions that take many runs: compare and sweep."""
