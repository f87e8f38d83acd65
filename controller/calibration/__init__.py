"""Finds each element's phase and gain from power readings alone. docs/calibration.md explains the method.

It may import `measurement` and `drivers`.
"""
