"""The states of a link, and why a search runs.

Each round ends in TRACKING, DEGRADED or NO_LINK, by the serving beam's level alone.

- A link that fell and found nothing as good is DEGRADED, not down: it carries traffic on the best that is
  left, while the tracker keeps looking at the path that it lost.
- It is TRACKING again when the old level is back, or when repeated searches show that the new level is all
  there is. So a stale expectation lasts for a bounded number of searches.
- A pin overrides everything, and only `unpin` ends it. The beam is then STARTING, like a restored one.
"""

from enum import StrEnum


class State(StrEnum):
    STARTING = "starting"
    """No beam has been chosen, or the one in hand has not been checked yet."""
    TRACKING = "tracking"
    """The serving beam gives the expected level."""
    DEGRADED = "degraded"
    """The link is up, but well below its expected level."""
    NO_LINK = "no_link"
    """Nothing but noise is heard, or the meter has failed."""
    PINNED = "pinned"
    """The user chose the beam; it is measured but never changed."""


class Cause(StrEnum):
    """Why a full search ran."""

    START = "start"
    """There was no beam yet, or the restored one failed its check."""
    DROP = "drop"
    """The level fell, and neither neighbours nor backups made up for it; or it faded far, or to noise."""
    RETRY = "retry"
    """The link was still degraded or down when its back-off ran out."""
    FORCED = "forced"
    """`Tracker.realign` was called."""
