"""The internals of jamlink. Programs import the `jamlink` package instead."""

__version__ = "0.3.0"
