"""Keeps a link up, one round at a time. Nothing here has a clock: the caller decides when a round is due.

It may import `alignment` and what that may import.
"""
