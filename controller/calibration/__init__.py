"""Calibrates an array and refines its phases, from power readings alone. See docs/calibration.md."""
