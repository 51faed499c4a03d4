"""Scenarios: reading them, checking them, and turning them into a link."""
