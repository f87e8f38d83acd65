"""How long to wait for each try of a request. No I/O and no clock."""

from drivers.wire.codec import Info

_QUICK_TRIES = 8  # where a fifth of all exchanges fail, they make 11 tries, which all fail once in 50 million
_QUICK_TOTAL_S = 2.0
"""What the quick tries may add to the full ones. For a slow request they are not quick at all."""
_QUICK_MARGIN_S = 0.015  # a few of Linux's time slices, for a busy host
_QUICK_GROWTH = 1.5  # the last quick try then waits 17 times as long as the first
_UNKNOWN_DWELL_S = 0.05  # a slow power detector's; the first reply replaces it


class RetryTimeouts:
    """A request gets `retries + 1` tries of the full timeout, and between them a few quick ones.

    A quick try waits a few times as long as a reply should take. A sound link starts each request with a
    full wait, so that a busy host causes no needless probe. Once a link has lost a line its requests
    start with the quick tries, until a late reply shows that the radio was only slow.
    """

    def __init__(self, timeout_s: float, retries: int, round_trip_s: float, info: Info) -> None:
        self._full_tries = 1 + retries
        self._most_tries = self._full_tries + (_QUICK_TRIES if retries else 0)
        self.lossy = False
        self._timeout_s = timeout_s
        self._round_trip_s = round_trip_s
        self._stated_dwell_s = info.dwell_s or 0.0
        self._dwell_s = info.dwell_s

    def wait_s(self, attempt: int, beams: int) -> float:
        """Return how long try number `attempt`, from 0, of a request for so many beams may take."""
        full_s = self._timeout_s + self._margin_s(beams)
        quick = attempt if self.lossy else attempt - 1
        if not 0 <= quick < _QUICK_TRIES:
            return full_s
        first_s = _QUICK_MARGIN_S + 2 * self._round_trip_s + self._margin_s(beams)
        return min(full_s, first_s * _QUICK_GROWTH**quick)

    def is_spent(self, tries: int, silent_s: float, beams: int) -> bool:
        """Return whether to give up after so many tries, of which the unanswered ones took `silent_s`."""
        most_s = self._full_tries * (self._timeout_s + self._margin_s(beams)) + _QUICK_TOTAL_S
        return tries >= self._most_tries or silent_s >= most_s

    def learn(self, beams: int, took_s: float) -> None:
        """Note how long a reply took. The estimate rises at once and falls by halves."""
        dwell_s = max((took_s - self._round_trip_s) / beams, self._stated_dwell_s)
        self._dwell_s = max(dwell_s, (self._dwell_s or 0.0) / 2)

    def _margin_s(self, beams: int) -> float:
        """Return twice the time that the radio should need to measure so many beams."""
        return 2 * beams * (_UNKNOWN_DWELL_S if self._dwell_s is None else self._dwell_s)
