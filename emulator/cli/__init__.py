"""The `jamlink` command. Each command imports what it needs late, so that all start quickly."""
