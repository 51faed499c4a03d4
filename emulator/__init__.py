"""The internals of jamlink. Programs import the `jamlink` package instead."""
