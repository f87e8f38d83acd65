"""Site memory: stored sweeps of one place, and what they say of today's map of RSS."""
