"""Sources of arrivals and jams that are fixed in advance, found through entry points.

Imports between these files are relative: the package is loaded under another name, in case a
user has a `jammer.py` of their own.
"""
