"""The twin in torch of `controller.policies.model.network`, and the loss that it is fitted by."""

import torch
from torch import nn
from torch.nn.functional import linear, one_hot, relu

from controller.policies.model.features import BELOW, READ, SIGMA
from controller.policies.model.network import BLOCKS, ERROR, LEVEL, ODDS, RANK

HIT_DB = 1.0


class Network(nn.Module):
    def __init__(self, of_cells, of_map, width, mixes_rows):
        super().__init__()
        shapes = {"cells": (width, of_cells), "map": (width, of_map), "bias": (width,)}
        for block in range(BLOCKS):
            square = ("in", "out", "row", "column") if mixes_rows else ("in", "out")
            shapes |= {f"{name}{block}": (width, width) for name in square}
            shapes |= {f"table{block}": (width, 4 * width), f"bias{block}": (width,)}
        shapes |= {"head": (4, width), "head_bias": (4,)}
        self.weights = nn.ParameterDict()
        for name, shape in shapes.items():
            self.weights[name] = (
                0.5 * torch.randn(shape) / shape[1] ** 0.5 if shape[1:] else torch.zeros(shape)
            )
        self.weights["head_bias"].data[ODDS] = -5

    def arrays(self):
        return {name: weights.detach().numpy().copy() for name, weights in self.weights.items()}

    def start_from(self, arrays):
        """Take over those of another network's weights that have the same shape."""
        for name, weights in self.weights.items():
            if name in arrays and arrays[name].shape == weights.shape:
                weights.data = torch.tensor(arrays[name])

    def forward(self, of_cells, of_map, pooled, shape):
        """Each argument has a first axis of examples. `of_cells` is cells x features, which is quicker."""
        weights = self.weights
        hidden = linear(of_cells, weights["cells"])
        hidden = relu(hidden.add_(linear(of_map, weights["map"], weights["bias"])[:, None]), inplace=True)
        for block in range(BLOCKS):
            summary = torch.cat([(pooled.mT @ hidden).mT.flatten(1), hidden.max(dim=1).values], dim=1)
            shared = linear(summary, weights[f"table{block}"], weights[f"bias{block}"])[:, None]
            mixed = linear(hidden, weights[f"in{block}"])
            if f"row{block}" in weights:
                grid = hidden.unflatten(1, shape)
                by_row = linear(grid.sum(2) / shape[1], weights[f"row{block}"]) + shared
                by_column = linear(grid.sum(1) / shape[0], weights[f"column{block}"])
                mixed = (
                    (mixed.unflatten(1, shape) + by_row[:, :, None]).add_(by_column[:, None]).flatten(1, 2)
                )
            else:
                mixed = mixed.add_(shared)
            hidden = hidden + linear(relu(mixed), weights[f"out{block}"])
        return linear(hidden, weights["head"], weights["head_bias"])

    def loss(self, of_cells, of_map, pooled, truth_db, scale_db, shape):
        """Return the loss, and its part that scores the confidence. `truth_db` is against the top reading."""
        outputs = self(of_cells, of_map, pooled, shape)
        read = of_cells[..., READ] > 0
        unread = 1e4 * ~read
        ranks = outputs[..., RANK] - unread
        ranking = -((truth_db / 0.3 - unread).softmax(1) * ranks.log_softmax(1)).sum(1).mean()

        answer = one_hot(ranks.argmax(1), read.shape[1]).float()
        below_db = truth_db - truth_db.amax(1, keepdim=True)
        missed = torch.sigmoid((-(below_db * answer).sum(1, keepdim=True) - HIT_DB) / 0.05)
        wanted = missed * (below_db / 0.4 - 1e4 * answer).softmax(1) + (1 - missed) * answer
        log_chances = (outputs[..., ODDS] * (1 - answer)).log_softmax(1)
        log_hit = (log_chances * answer).sum(1, keepdim=True)
        log_miss = (log_chances - 1e4 * answer).logsumexp(1, keepdim=True)
        # A search stops where the chance of a miss is small, so those examples count for more.
        counts = (log_miss.detach().exp() + 0.03) ** -0.5 / 2
        chances = -(counts * wanted * log_chances).sum(1).mean()
        confidence = -(counts * (missed * log_miss + (1 - missed) * log_hit)).mean()

        # A level is predicted against the cell's own reading in sigmas, or else against the map's range.
        sigma_db = of_map[:, SIGMA, None].exp()
        unit_db = torch.where(read, 3 * sigma_db, scale_db[:, None] / 2)
        scaled = ((truth_db - torch.where(read, 15 * of_cells[..., BELOW], -unit_db)) / unit_db).clamp(-4, 6)
        errors = outputs[..., ERROR].clamp(max=4).exp() + 0.01
        levels = ((scaled - outputs[..., LEVEL]).abs() / errors + errors.log()).mean()
        return chances + 0.5 * confidence + 0.3 * ranking + 0.5 * levels, confidence
