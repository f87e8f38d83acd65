"""`beamctl doctor`: whether a set-up is fit for alignment, and which settings suit it.

It may import `alignment` and what that may import, but not `tracking`.
"""
