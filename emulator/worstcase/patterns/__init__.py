"""Patterns of arrivals and jams, which both attack and prove score and turn into witnesses."""
