"""Recorded sweeps. `saved` is beamctl's own format, and `load` reads that and every other as a `Recording`.

This folder may import `drivers.files` and `drivers.codebook`.
"""
