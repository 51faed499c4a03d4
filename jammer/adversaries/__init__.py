"""Adaptive adversaries, which react to the sender.

A class here that is declared as `SomeName(Adversary)` is the adversary "some-name".
"""
