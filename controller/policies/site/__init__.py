"""Site memory: stored sweeps of one place, and what they say of today's map of RSS.

It may import `policies` and the statistics of `measurement`. The `gp` search uses it; it searches nothing.
"""
