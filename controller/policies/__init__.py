"""Which beam to probe next: the policy interface, the registry, `auto`, `sweep` and the model.

A policy has no I/O, clock or globals, and takes its randomness from a seed. So it may import the statistics
of `measurement`, but nothing there that reads a radio.
"""
