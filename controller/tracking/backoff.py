"""When a link that is degraded or down may search again."""

from controller.tracking.states import Cause

FIRST_WAIT_ROUNDS, GROWTH, LONGEST_WAIT_ROUNDS = 2, 4, 32  # so it waits 2, 8, 32, 32, ... rounds
PROBES_A_WAITING_ROUND = 8  # a long search is followed by a longer wait still, to cost this on average
SEARCHES_TO_ACCEPT = 6  # after so many in vain, the level that is left is taken to be all there is


class Backoff:
    def __init__(self) -> None:
        self.reset(0)

    def reset(self, wait_rounds: int = 1) -> None:
        self.searches = 0  # in vain, since the link was last good
        self._wait_rounds, self._next_wait_rounds, self.cause = wait_rounds, FIRST_WAIT_ROUNDS, Cause.RETRY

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

    def failed(self, probes: int, patience: int, rest_rounds: int) -> None:
        """Note a search in vain. The wait is `patience` times the usual, and at least `rest_rounds`."""
        self.searches += 1
        wait_rounds = min(self._next_wait_rounds, max(LONGEST_WAIT_ROUNDS, probes // PROBES_A_WAITING_ROUND))
        self._wait_rounds, self.cause = max(wait_rounds * patience, rest_rounds) - 1, Cause.RETRY
        self._next_wait_rounds = GROWTH * wait_rounds
