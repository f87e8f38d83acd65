"""Which beam next. A policy does no I/O, has no clock and no globals, and takes its randomness from a seed."""
