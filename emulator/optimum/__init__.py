"""The offline optimum, as a certified bracket. See docs/optimum.md."""
