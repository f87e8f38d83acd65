"""Muon (Jordan et al., 2024) for the hidden layers, and Adam for the rest."""

import torch

_MOMENTUM = 0.95
_DECAY = 0.02
_NEWTON_SCHULZ = 3.4445, -4.7750, 2.0315


class Optimiser:
    def __init__(self, weights, rate):
        self._rate = rate
        self._hidden = [each for name, each in weights.items() if each.ndim == 2 and name != "head"]
        others = [each for name, each in weights.items() if each.ndim == 1 or name == "head"]
        self._adam = torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=0, fused=True)
        # Padded to one width, all layers take their steps together.
        width = max(len(each) for each in self._hidden)
        self._gradients, self._momenta = torch.zeros(2, len(self._hidden), self._hidden[0].shape[1], width)

    @torch.no_grad()
    def step(self, share):
        """Take a step at this share of the full rate, and clear the gradients."""
        self._adam.param_groups[0]["lr"] = 0.4 * self._rate * share
        self._adam.step()
        self._adam.zero_grad()
        for gradient, weights in zip(self._gradients, self._hidden, strict=True):
            gradient[:, : len(weights)], weights.grad = weights.grad.T, None
        self._momenta.lerp_(self._gradients, 1 - _MOMENTUM)
        steps = self._gradients.lerp(self._momenta, _MOMENTUM)
        steps /= steps.norm(dim=(1, 2), keepdim=True) + 1e-9
        for _ in range(5):  # brings each step's singular values near 1
            gram = steps @ steps.mT
            steps = (
                _NEWTON_SCHULZ[0] * steps
                + (_NEWTON_SCHULZ[1] * gram + _NEWTON_SCHULZ[2] * gram @ gram) @ steps
            )
        for step, weights in zip(steps, self._hidden, strict=True):
            weights.mul_(1 - _DECAY * self._rate * share).sub_(
                step[:, : len(weights)].T, alpha=self._rate * share
            )
