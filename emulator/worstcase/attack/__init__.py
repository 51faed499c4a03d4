"""Searches for the arrivals and jams on which a policy does worst. See docs/concepts/proofs.md."""
