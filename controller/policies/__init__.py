"""Which beam next. A policy has no I/O, no clock and no globals, and takes its randomness from a seed."""
