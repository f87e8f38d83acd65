"""Reads a radio."""

from typing import Final

ABSURD_DB: Final = 1_000.0  # readings beyond this, infinities included, count as nothing heard
