"""When a link that is degraded or down may search again."""

from controller.tracking.states import Cause

FIRST_WAIT_ROUNDS = 2
GROWTH = 4
LONGEST_WAIT_ROUNDS = 32
PROBES_A_WAITING_ROUND = 8
"""A search of many probes is followed by a longer wait still, so that on average it costs about this."""
SEARCHES_TO_ACCEPT = 6
"""After so many searches in vain, the level that is left is taken to be all there is."""


class Backoff:
    def __init__(self) -> None:
        self.searches = 0
        """How many were in vain since the link was last good."""
        self.cause = Cause.RETRY
        self._wait_rounds = 0
        self._next_wait_rounds = FIRST_WAIT_ROUNDS

    @property
    def exhausted(self) -> bool:
        return self.searches >= SEARCHES_TO_ACCEPT

    def due(self) -> bool:
        """Count a round of trouble; return whether it should search."""
        self._wait_rounds -= 1
        return self._wait_rounds < 0

    def dropped(self, wait_rounds: int) -> None:
        """Ask for a search after so many rounds. If the link keeps dropping, the back-off still grows."""
        if self.searches:
            wait_rounds = min(self._wait_rounds, max(wait_rounds, 1))
        self._wait_rounds, self.cause = wait_rounds, Cause.DROP
        self.relax(2 * wait_rounds)

    def relax(self, wait_rounds: int) -> None:
        """Leave at least so many rounds after the next search in vain, since the link has a path."""
        self._next_wait_rounds = max(self._next_wait_rounds, wait_rounds)

    def failed(self, probes: int, *, heard: bool) -> None:
        """Note a search that left the link in trouble. If it is `heard`, scouts can see a path come back."""
        self.searches += 1
        longest = max(LONGEST_WAIT_ROUNDS, probes // PROBES_A_WAITING_ROUND)
        if heard and self.exhausted:
            longest *= GROWTH
        wait_rounds = min(self._next_wait_rounds, longest)
        self._wait_rounds, self.cause = wait_rounds - 1, Cause.RETRY
        self._next_wait_rounds = GROWTH * wait_rounds

    def reset(self) -> None:
        self.searches = 0
        self._wait_rounds, self.cause = 1, Cause.RETRY
        self._next_wait_rounds = FIRST_WAIT_ROUNDS
