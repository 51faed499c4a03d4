"""Making runs, simulated or live, and reading them back."""
