"""The offline optimum, as a certified bracket. See docs/concepts/optimum.md."""
