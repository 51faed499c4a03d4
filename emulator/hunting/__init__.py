"""Finds the few faults that break a program.

`hunt` joins the parts. The `search` chooses sets of faults from a `plan`, and the `pool` runs them
as `trials` of one of the `subjects`. The `result` has the verdict, the evidence and its `replay`,
and `account` puts it into words.
"""
