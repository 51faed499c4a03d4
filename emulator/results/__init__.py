"""The record of a run: its events, its summary and its directory."""
