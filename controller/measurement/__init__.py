"""Reads a radio, keeps its readings, and guards against a faulty meter. It imports `drivers` only."""
