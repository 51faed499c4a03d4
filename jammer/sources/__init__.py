"""Sources of arrivals and jams that are fixed in advance.

A function here called `some_name_arrivals` or `some_name_jams` is the kind "some-name".

Imports between these files are relative: the package is loaded under another name, in case a
user has a `jammer.py` of their own.
"""
