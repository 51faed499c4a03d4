"""Proves the worst case of a finite-state policy. docs/proving.md has the argument."""
