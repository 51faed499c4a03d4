"""The built-in policies, found through the `jamlink.policies` entry points.

Imports between these files are relative: the package is loaded under another name, in case a
user has a `sender.py` of their own.
"""
