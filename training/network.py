"""The twin in torch of `controller.policies.model.network`, and the losses that it is fitted by."""

import torch
from torch import nn
from torch.nn.functional import logsigmoid, one_hot, relu

from controller.measurement.statistics import HIT_DB
from controller.policies.model.belief import SIGMA
from controller.policies.model.features import BELOW, READ
from controller.policies.model.line_belief import CENTRES, HUMP_ODDS, PER_WIDTH, SHARPNESS, SILENCES
from controller.policies.model.network import BLOCKS, ODDS, RANK
from controller.policies.model.table_belief import ERROR, LEVEL

_NEVER = 1e4  # taken from a logit, to rule its case out


class Network(nn.Module):
    def __init__(self, of_tokens, of_map, width, is_line, mixes_rows):
        super().__init__()
        self._is_line, outputs = is_line, SHARPNESS.stop if is_line else ERROR + 1
        shapes = {"tokens": (of_tokens, width), "map": (of_map, width)}
        for block in range(BLOCKS):
            square = ("in", "out", "row", "column") if mixes_rows else ("in", "out")
            shapes |= {f"{name}{block}": (width, width) for name in square}
            shapes |= {f"summary{block}": ((3 if is_line else 4) * width, width), f"bias{block}": (width,)}
        shapes |= {"head": (width, outputs), "head_bias": (outputs,)}
        self.weights = nn.ParameterDict()
        for name, shape in shapes.items():
            self.weights[name] = (
                0.5 * torch.randn(shape) / shape[0] ** 0.5 if shape[1:] else torch.zeros(shape)
            )
        self.weights["head_bias"].data[ODDS] = -1
        if is_line:  # the humps start at either end of a gap and in its middle
            self.weights["head_bias"].data[CENTRES] = torch.tensor([-2.0, 0, 2])

    def arrays(self):
        return {name: weights.detach().numpy().copy() for name, weights in self.weights.items()}

    def start_from(self, arrays):
        """Take over those of another network's weights that have the same shape."""
        for name, weights in self.weights.items():
            if name in arrays and arrays[name].shape == weights.shape:
                weights.data = torch.tensor(arrays[name])

    def forward(self, of_tokens, of_map, pooled, rows):
        """Each argument but the last has a first axis of examples."""
        weights = self.weights
        hidden = relu((of_tokens @ weights["tokens"]).add_((of_map @ weights["map"])[:, None]), inplace=True)
        for block in range(BLOCKS):
            summary = torch.cat([(pooled @ hidden).flatten(1), hidden.max(dim=1).values], dim=1)
            shared = torch.addmm(weights[f"bias{block}"], summary, weights[f"summary{block}"])[:, None]
            mixed = hidden @ weights[f"in{block}"]
            if f"row{block}" in weights:
                grid = hidden.unflatten(1, (rows, -1))
                by_row = grid.sum(2) / grid.shape[2] @ weights[f"row{block}"] + shared
                by_column = grid.sum(1) / rows @ weights[f"column{block}"]
                mixed = (mixed.view_as(grid) + by_row[:, :, None]).add_(by_column[:, None]).flatten(1, 2)
            else:
                mixed = mixed.add_(shared)
            hidden = (relu(mixed) @ weights[f"out{block}"]).add_(hidden)
        return hidden @ weights["head"] + weights["head_bias"]

    def loss(self, examples, rows):
        """Return the loss of these examples in all, and its part that scores the confidence."""
        outputs = self(examples.of_tokens, examples.of_map, examples.pooled, rows)
        loss_db, tokens = examples.loss_db, outputs.shape[1]
        heard = examples.of_tokens[..., SILENCES] == 0 if self._is_line else examples.of_tokens[..., READ] > 0
        ranks = outputs[..., RANK] - _NEVER * ~heard
        ranking = -((-loss_db / 0.3 - _NEVER * ~heard).softmax(1) * ranks.log_softmax(1)).sum(1)

        answer = one_hot(examples.answer.long(), tokens)
        missed = torch.sigmoid(((loss_db * answer).sum(1) - HIT_DB) / 0.05)
        log_odds = outputs[..., ODDS] - _NEVER * answer
        if self._is_line:
            log_total, log_best = _of_line(outputs, log_odds, examples)
            levels = 0
        else:
            log_total = log_odds.logsumexp(1)
            log_best = ((-loss_db / 0.4 - _NEVER * answer).softmax(1) * log_odds).sum(1)
            levels = _level_loss(outputs, heard, examples)
        log_miss = log_total - torch.tensor(tokens).log()
        confidence = -(missed * logsigmoid(log_miss) + (1 - missed) * logsigmoid(-log_miss))
        weighted = (1.5 * confidence + missed * (log_total - log_best)) * examples.weight
        return (weighted + 0.3 * ranking + 0.5 * levels).sum(), (confidence * examples.weight).sum()


def _of_line(outputs, log_odds, examples):
    """Return the log of the odds of all cells but the answer, and of the best one's."""
    token, in_gap, start, end = examples.truth.T
    log_humps = outputs[..., HUMP_ODDS] - _NEVER * (examples.of_tokens[..., PER_WIDTH, None] == 1)
    at = torch.arange(len(outputs)), token.long()
    sharpness, centres = 2 * outputs[at][:, SHARPNESS].clamp(max=6).exp(), outputs[at][:, CENTRES]
    start, end = (start[:, None] - centres) * sharpness, (end[:, None] - centres) * sharpness
    log_shares = logsigmoid(end) + logsigmoid(-start) + (1e-9 - (start - end).expm1()).log()
    log_best = torch.where(in_gap > 0, (log_humps[at] + log_shares).logsumexp(1), outputs[at][:, ODDS])
    return torch.cat([log_odds, log_humps.flatten(1)], dim=1).logsumexp(1), log_best


def _level_loss(outputs, heard, examples):
    """A level is predicted against the cell's own reading in sigmas, or else against the map's range."""
    best_db, scale_db = examples.truth.T[:, :, None]
    unit_db = torch.where(heard, 3 * examples.of_map[:, SIGMA, None].exp(), scale_db / 2)
    known_db = torch.where(heard, 15 * examples.of_tokens[..., BELOW], -unit_db)
    scaled = ((best_db - examples.loss_db - known_db) / unit_db).clamp(-4, 6)
    errors = outputs[..., ERROR].clamp(max=4).exp() + 0.01
    return ((scaled - outputs[..., LEVEL]).abs() / errors + errors.log()).mean(1)
