"""Codebooks: which beams a radio has, and what is known about them.

`beam` and `model` hold one in memory, and load no numpy. `load` reads the files, `assemble` fills in what
they leave open, and `design` and `save` make and write them. This folder may import `drivers.files`.
"""

from drivers.codebook.beam import Beam
from drivers.codebook.model import Codebook

__all__ = ["Beam", "Codebook"]
