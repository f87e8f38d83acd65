"""`beamctl doctor`: whether a set-up is fit for alignment, and which settings suit it."""
