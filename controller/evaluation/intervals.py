"""Estimates with their 95% confidence intervals."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Z_95 = 1.959964  # the normal distribution's two-sided 95% point


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    @classmethod
    def exactly(cls, value: float) -> Estimate:
        return cls(value, value, value)

    def scaled(self, factor: float, offset: float = 0.0) -> Estimate:
        """Return `factor * self + offset`, for a positive factor."""
        return Estimate(*(factor * number + offset for number in self))

    def dividing(self, number: float) -> Estimate:
        """Return `number / self`, for positive values."""
        return Estimate(*(number / end if end else math.inf for end in (self.value, self.high, self.low)))

    def text(self, decimals: int = 1, unit: str = "") -> str:
        """Return, for example, `96.2% (95.3 to 96.9)`."""
        value, low, high = (f"{number:.{decimals}f}" for number in self)
        return f"{value}{unit}" if low == high or math.isnan(self.low) else f"{value}{unit} ({low} to {high})"

    def percent(self) -> str:
        return self.scaled(100).text(1, "%")


def mean_of(samples: NDArray[Any]) -> Estimate:
    """Return the mean with Student's interval. One sample has no interval: its ends are nan."""
    count, mean = len(samples), float(samples.mean(dtype=np.float64))
    if count < 2:
        return Estimate(mean, math.nan, math.nan)
    half = student_95(count - 1) * float(samples.std(dtype=np.float64, ddof=1)) / math.sqrt(count)
    return Estimate(mean, max(mean - half, 0.0) if samples.min() >= 0 else mean - half, mean + half)


def rate_of(events: NDArray[np.bool_]) -> Estimate:
    """Return the share of true values with Wilson's interval, which stays honest at 0% and 100%."""
    count, rate = len(events), float(events.mean())
    pull = Z_95**2 / count
    centre = (rate + pull / 2) / (1 + pull)
    half = math.sqrt(pull * rate * (1 - rate) + pull**2 / 4) / (1 + pull)
    return Estimate(rate, min(max(centre - half, 0.0), rate), max(min(centre + half, 1.0), rate))


def ratio_of(above: NDArray[Any], below: NDArray[Any]) -> Estimate:
    """Return the ratio of the means of paired samples, with the delta method's interval."""
    scale = float(below.mean(dtype=np.float64))
    if not scale:
        return Estimate(math.nan, math.nan, math.nan)
    ratio = float(above.mean(dtype=np.float64)) / scale
    residual = mean_of((above - ratio * below) / scale)
    half = residual.high - residual.value
    return Estimate(ratio, ratio - half, ratio + half)


def student_95(freedom: int) -> float:
    """Return the two-sided 95% point of Student's t, to 1%: scipy is too heavy for one number."""
    if freedom <= 2:
        return (12.706, 4.303)[freedom - 1]
    # The Cornish-Fisher expansion, Abramowitz and Stegun 26.7.5.
    return Z_95 + 2.3723 / freedom + 2.8225 / freedom**2 + 2.5558 / freedom**3
