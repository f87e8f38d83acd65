"""A claim of the paper, and the rule that says whether a measurement bears it out."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from controller.evaluation.intervals import Estimate

PAPER_POLICY = "hba"
TOLERANCE = 0.1
"""How far a figure may be from the paper's, which are rounded and often prefixed with "around"."""


@dataclass(frozen=True)
class Band:
    """The values for which a claim holds."""

    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def about(cls, value: float) -> Band:
        return cls(value * (1 - TOLERANCE), value * (1 + TOLERANCE))

    @classmethod
    def cost(cls, value: float) -> Band:
        """A cost holds if it is about this, or less."""
        return cls(high=cls.about(value).high)

    @classmethod
    def gain(cls, value: float) -> Band:
        """A gain holds if it is about this, or more."""
        return cls(low=cls.about(value).low)

    def verdict(self, measured: Estimate) -> bool | None:
        """Return True if the whole interval is inside, False if it is all outside, and otherwise None."""
        if self.low <= measured.low and measured.high <= self.high:
            return True
        return False if measured.high < self.low or measured.low > self.high else None

    def text(self, unit: str) -> str:
        if self.low == -math.inf:
            return f"at most {self.high:.5g}{unit}"
        if self.high == math.inf:
            return f"at least {self.low:.5g}{unit}"
        return f"{self.low:.5g} to {self.high:.5g}{unit}"


class Claim:
    """`claimed` is in the paper's words. Of several policies' figures HBA's counts; the rest are `beside`."""

    def __init__(
        self,
        quantity: str,
        claimed: str,
        band: Band,
        measured: Estimate | Mapping[str, Estimate],
        unit: str = "",
    ) -> None:
        self.quantity, self.claimed, self.unit = quantity, claimed, unit
        self.beside = {PAPER_POLICY: measured} if isinstance(measured, Estimate) else dict(measured)
        self.measured = self.beside.pop(PAPER_POLICY)
        self.holds_if = band.text(unit)
        self.held = band.verdict(self.measured)
        self.verdict = "unclear" if self.held is None else "held" if self.held else "failed"

    def text(self, measured: Estimate) -> str:
        return measured.text(2 if abs(self.measured.value) < 10 or self.unit == " ms" else 1, self.unit)

    def summary(self) -> dict[str, object]:
        """Return the claim as `--json` gives it."""
        return {
            "quantity": self.quantity,
            "claimed": self.claimed,
            "holds_if": self.holds_if,
            "unit": self.unit.strip(),
            "measured": self.measured._asdict(),
            "held": self.held,
            "beside": {label: measured._asdict() for label, measured in self.beside.items()},
        }


def count_verdicts(claims: Sequence[Claim]) -> str:
    verdicts = [claim.held for claim in claims]
    held, failed, unclear = (verdicts.count(verdict) for verdict in (True, False, None))
    return f"Of {len(claims)} claims {held} held, {failed} failed and {unclear} stayed unclear."
