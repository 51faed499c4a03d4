"""The built-in policies. A function here called `some_name`, under `@policy`, is "some-name".

Imports between these files are relative: the package is loaded under another name, in case a
user has a `sender.py` of their own.
"""
