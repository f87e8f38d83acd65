"""Recorded sweeps: `load.load_recording` reads every form that they come in, and `saved` is our own."""
