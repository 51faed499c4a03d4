"""Proves the worst case of a finite-state policy. docs/concepts/proofs.md has the argument."""
