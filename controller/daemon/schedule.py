"""When a link's next round is due, and of which kind. It has no clock of its own."""

import math
from collections.abc import Iterable
from typing import Literal

from controller.daemon.config import AUDIT_INTERVAL_S, LinkConfig
from controller.tracking.report import Round
from controller.tracking.states import Cause, State

FIRST_RETRY_S = 0.25
"""The wait before a failed radio is opened again. It doubles with each failure."""
LONGEST_RETRY_S = 5.0
"""So a radio that is plugged in again is back within seconds, and one that is absent costs little."""
FIRST_AUDIT_S = 3.0
"""The least time from a link's first search to its first audit, which is early so as to check that search."""
SWEEPS_AN_AUDIT = 100
"""By default, audits are so many sweeps apart or more: they take a slow radio off its beam 1% of the time."""

RoundKind = Literal["step", "audit", "realign"]


class Schedule:
    def __init__(self, config: LinkConfig, now: float) -> None:
        self._interval_s = config.interval_s
        self._audit_given = config.audit_interval_s is not None
        intervals_s = config.audit_interval_s or AUDIT_INTERVAL_S, config.realign_interval_s
        self._audit_s, self._realign_s = (math.inf if each == "off" else each for each in intervals_s)
        self._retry_s = FIRST_RETRY_S
        self._audit_due = now + self._audit_s
        self._realign_due = now + self._realign_s
        self.due = now
        """When the next round, or the next try to open the radio, starts."""

    def kind(self, states: Iterable[State], now: float) -> RoundKind:
        """A link that is pinned or has nothing to judge is only stepped; its audit waits."""
        if now >= min(self._audit_due, self._realign_due) and {State.TRACKING, State.DEGRADED} & set(states):
            return "audit" if now >= self._audit_due else "realign"
        return "step"

    def after_round(
        self, kind: RoundKind, reports: Iterable[Round], beams: int, seconds: float, now: float
    ) -> None:
        self._retry_s = FIRST_RETRY_S
        # Missed rounds are not made up for: a radio that probes all the time carries no traffic.
        self.due = (self.due if now - self._interval_s <= self.due <= now else now) + self._interval_s
        if kind == "audit":
            self._audit_due = now + max(self._audit_s, 0 if self._audit_given else SWEEPS_AN_AUDIT * seconds)
        for report in reports:
            if found := report.alignment:
                self._realign_due = now + self._realign_s
                if report.cause is Cause.START and self._audit_s < math.inf:
                    sweep_s = found.seconds * beams / max(1, found.probes)
                    first = now + max(FIRST_AUDIT_S, SWEEPS_AN_AUDIT * sweep_s)
                    self._audit_due = min(self._audit_due, first) if self._audit_given else first

    def after_failure(self, now: float) -> None:
        self.due = now + self._retry_s
        self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)
