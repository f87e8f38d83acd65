"""The states of a link, and every transition between them.

A round ends in exactly one event, and the table alone turns it into the next state.

- A link that fell and found nothing as good is DEGRADED, not down: it carries traffic on the best that is
  left, while the tracker keeps looking at the path that it lost.
- A DEGRADED link becomes TRACKING when the old level is back, or when repeated searches show that the new
  level is all there is. So a stale expectation lasts for a bounded number of searches. Readings that are
  the same in every direction may be a dead link's noise, and are never accepted.
- A pin overrides everything, and only `unpin` ends it. The pinned beam is then checked like a restored one.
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
    """Nothing is heard, or nothing above the noise floor."""
    PINNED = "pinned"
    """The user chose the beam; it is measured but never changed."""


class Event(StrEnum):
    GOOD = "good"
    """The round ended on a beam that gives the expected level."""
    WEAK = "weak"
    """The round ended on a beam that is heard, but well below the expected level."""
    SILENT = "silent"
    """The round found no usable beam."""
    PIN = "pin"
    UNPIN = "unpin"


class Cause(StrEnum):
    """Why a full search ran."""

    START = "start"
    """There was no beam yet, or the restored one failed its check."""
    DROP = "drop"
    """The level fell, and neither neighbours nor backup paths made up for it; or it slowly faded far."""
    RETRY = "retry"
    """The link was still degraded or down when its back-off ran out."""
    BETTER = "better"
    """Where both ends steer: another transmit beam was heard better, and needs its receive beam."""
    FORCED = "forced"
    """`Tracker.realign` was called."""


_MEASURED = {Event.GOOD: State.TRACKING, Event.WEAK: State.DEGRADED, Event.SILENT: State.NO_LINK}

TRANSITIONS: dict[State, dict[Event, State]] = {
    State.STARTING: {**_MEASURED, Event.PIN: State.PINNED, Event.UNPIN: State.STARTING},
    State.TRACKING: {**_MEASURED, Event.PIN: State.PINNED, Event.UNPIN: State.TRACKING},
    State.DEGRADED: {**_MEASURED, Event.PIN: State.PINNED, Event.UNPIN: State.DEGRADED},
    State.NO_LINK: {**_MEASURED, Event.PIN: State.PINNED, Event.UNPIN: State.NO_LINK},
    State.PINNED: {**dict.fromkeys(Event, State.PINNED), Event.UNPIN: State.STARTING},
}
