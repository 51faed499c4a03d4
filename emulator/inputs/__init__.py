"""Readers for files as people have them: any encoding, delimiter or compression."""
