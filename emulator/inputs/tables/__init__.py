"""Reads columns of numbers from delimited text, as people and spreadsheets save it."""
