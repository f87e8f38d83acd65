"""Figures drawn with matplotlib, which is imported only when one is drawn.

It may import `alignment` and what that may import.
"""
