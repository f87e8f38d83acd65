"""Codebooks: which beams a radio has, and what is known about them."""

from drivers.codebook.model import Beam, Codebook

__all__ = ["Beam", "Codebook"]
