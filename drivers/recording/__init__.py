"""Recorded sweeps, in every form that they come in.

`load` opens a file or folder. `layouts` judges a table and `from_tables` or `unnamed` reads it;
`from_arrays` does both for arrays. `probe_log` places readings by their beams, `levels` makes them dB,
and `saved` is beamctl's own format. This folder may import `drivers.files` and `drivers.codebook`.
"""
