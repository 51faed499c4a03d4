"""Making runs, simulated or live."""
