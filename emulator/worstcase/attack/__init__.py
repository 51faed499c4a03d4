"""Searches for the arrivals and jams on which a policy does worst. See docs/attack.md."""
