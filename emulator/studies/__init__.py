"""Studies, which answer a question with many runs: compare and sweep."""
