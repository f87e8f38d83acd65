"""How long to wait for each try of a request. No I/O and no clock."""

from drivers.wire.codec import Info

QUICK_TRIES = 8
_QUICK_MARGIN_S = 0.015
_QUICK_GROWTH = 1.5
_UNKNOWN_DWELL_S = 0.05


class Patience:
    """A request gets `retries + 1` tries of the full timeout, and between them a few quick ones.

    A quick try waits a few times as long as a reply should take. A sound link starts each request with a
    full wait, so that a busy host causes no needless probe. Once a link has lost a line its requests
    start with the quick tries, until a late reply shows that the radio was only slow.
    """

    def __init__(self, timeout_s: float, retries: int, round_trip_s: float, info: Info) -> None:
        self.tries = 1 + retries + (QUICK_TRIES if retries else 0)
        self.lossy = False
        self._timeout_s = timeout_s
        self._round_trip_s = round_trip_s
        self._stated_dwell_s = info.dwell_s or 0.0
        self._dwell_s = info.dwell_s

    def wait_s(self, attempt: int, beams: int) -> float:
        """Return how long try number `attempt`, from 0, of a request for so many beams may take."""
        busy_s = beams * (_UNKNOWN_DWELL_S if self._dwell_s is None else self._dwell_s)
        full_s = self._timeout_s + 2 * busy_s
        quick = attempt if self.lossy else attempt - 1
        if not 0 <= quick < QUICK_TRIES:
            return full_s
        return min(full_s, (_QUICK_MARGIN_S + 2 * (self._round_trip_s + busy_s)) * _QUICK_GROWTH**quick)

    def learn(self, beams: int, took_s: float) -> None:
        """Note how long a reply took. The estimate rises at once and falls by halves."""
        dwell_s = max((took_s - self._round_trip_s) / beams, self._stated_dwell_s)
        self._dwell_s = max(dwell_s, (self._dwell_s or 0.0) / 2)
