"""A small network that is applied to every cell alike. `training/network.py` is its twin in torch."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from controller.policies.model.table import Floats, equal_shares

WEIGHTS = Path(__file__).with_name("weights")
BLOCKS = 2
ODDS, RANK, LEVEL, ERROR = range(4)
"""Its outputs for a cell. The log of the odds that it is the best cell and the answer a miss, against a hit;
its rank as the answer; its level; and the log of that level's error."""


class Network:
    """Each block mixes a cell with the whole table and, except on a line, with its row and its column."""

    def __init__(self, weights: dict[str, Floats]) -> None:
        self.weights = weights

    def __call__(self, of_cells: Floats, of_map: Floats, pooled: Floats, shape: tuple[int, int]) -> Floats:
        """Return outputs x cells. Each column of `pooled` weighs the cells for one summary of the table."""
        weights = self.weights
        hidden = weights["cells"].dot(of_cells)
        hidden += (weights["map"].dot(of_map) + weights["bias"])[:, None]
        zeros = np.zeros(
            hidden.shape, np.float32
        )  # numpy takes the maximum with an array sooner than with a number
        np.maximum(hidden, zeros, out=hidden)
        for block in range(BLOCKS):
            summary = np.concatenate([hidden.dot(pooled).ravel(), np.maximum.reduce(hidden, axis=1)])
            shared = weights[f"table{block}"].dot(summary) + weights[f"bias{block}"]
            mixed = weights[f"in{block}"].dot(hidden)
            if f"row{block}" in weights:
                rows, columns = shape
                grid, by_cell = hidden.reshape(-1, rows, columns), mixed.reshape(-1, rows, columns)
                row_means = hidden.reshape(-1, columns).dot(equal_shares(columns)).reshape(-1, rows)
                by_cell += (weights[f"row{block}"].dot(row_means) + shared[:, None])[:, :, None]
                by_cell += weights[f"column{block}"].dot(equal_shares(rows) @ grid)[:, None]
            else:
                mixed += shared[:, None]
            hidden += weights[f"out{block}"].dot(np.maximum(mixed, zeros, out=mixed))
        return weights["head"].dot(hidden) + weights["head_bias"][:, None]


LOADED: dict[str, Network] = {}
"""Training puts the network that it is fitting here."""


def network(name: str) -> Network:
    if name not in LOADED:
        with np.load(WEIGHTS / f"{name}.npz") as stored:
            LOADED[name] = Network({key: stored[key].astype(np.float32) for key in stored})
    return LOADED[name]
