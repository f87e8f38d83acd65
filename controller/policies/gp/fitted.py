"""The constants that `benchmarks/fit_gp.py` fits. `fitted.json` has a set for each family of tables."""

from __future__ import annotations

import json
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

FILE = Path(__file__).with_suffix(".json")


class Fitted(NamedTuple):
    kernels: NDArray[np.float32]
    """A row each: row and column lengths in beams, smooth (0 or 1), shared, size and roughness in dB."""
    weights: NDArray[np.float32]
    """A row for each term of the log odds, a column for each feature. All terms but the first are hinges."""
    signs: NDArray[np.float32]
    """Whether each term adds to the log odds or takes from them."""

    @classmethod
    def of(cls, entry: dict[str, Any]) -> Fitted:
        return cls(*(np.array(entry[name], np.float32) for name in cls._fields))


@cache
def shipped(family: str) -> Fitted:
    return Fitted.of(json.loads(FILE.read_text())[family])
