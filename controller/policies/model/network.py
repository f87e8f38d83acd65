"""A small network that is applied to each of a set of tokens alike: to cells, or to the readings of a line.

`training/network.py` is its twin in torch.
"""

from pathlib import Path

import numpy as np

from controller.policies.model.table import Floats, equal_shares

WEIGHTS = Path(__file__).with_name("weights")
BLOCKS = 2
ODDS, RANK = 0, 1
"""A token's first outputs. The log of the odds that its cell is the best and the answer a miss, against a
hit, times the number of tokens; and its cell's rank as the answer."""


class Network:
    """Each block mixes a token with all the others and, in a table, with its row and its column."""

    def __init__(self, weights: dict[str, Floats]) -> None:
        self._weights = weights
        names = "summary", "bias", "in", "out", "row", "column"
        self._blocks: list[Floats] = [
            [weights.get(f"{name}{block}") for name in names] for block in range(BLOCKS)
        ]

    def __call__(self, of_tokens: Floats, of_map: Floats, pooled: Floats, *, rows: int = 1) -> Floats:
        """Return tokens x outputs. Each row of `pooled` weighs the tokens for one summary of them all."""
        weights = self._weights
        hidden = of_tokens.dot(weights["tokens"])
        hidden += of_map.dot(weights["map"])
        zeros = np.zeros(hidden.shape, np.float32)  # quicker to take the maximum with than a number
        np.maximum(hidden, zeros, out=hidden)
        for of_summary, bias, inward, outward, of_row, of_column in self._blocks:
            summary = np.concatenate([pooled.dot(hidden).ravel(), np.maximum.reduce(hidden)])
            shared, mixed = summary.dot(of_summary) + bias, hidden.dot(inward)
            if of_row is None:
                mixed += shared
            else:
                by_cell, columns = mixed.reshape(rows, -1, len(shared)), len(hidden) // rows
                row_means = equal_shares(columns) @ hidden.reshape(by_cell.shape)
                column_means = equal_shares(rows).dot(hidden.reshape(rows, -1)).reshape(columns, -1)
                by_cell += (row_means.dot(of_row) + shared)[:, None]
                by_cell += column_means.dot(of_column)
            hidden += np.maximum(mixed, zeros, out=mixed).dot(outward)
        return hidden.dot(weights["head"]) + weights["head_bias"]


LOADED: dict[str, Network] = {}
"""Training puts the network that it is fitting here."""


def stored_weights(name: str) -> dict[str, Floats]:
    with np.load(WEIGHTS / f"{name}.npz") as stored:
        return {key: stored[key].astype(np.float32) for key in stored}


def network(name: str) -> Network:
    return LOADED.get(name) or LOADED.setdefault(name, Network(stored_weights(name)))
