"""What a round of tracking did."""

from dataclasses import dataclass, field

from controller.alignment.result import Alignment
from controller.tracking.states import Cause, State


@dataclass(slots=True)
class Audit:
    """The serving beam, judged against a full sweep."""

    hit: bool
    """Whether it was within 1 dB of the best beam. After a miss the link has moved to `best_beam`."""
    loss_db: float
    beam: int
    """The beam that was judged."""
    best_beam: int
    probes: int
    rx_beam: int | None = None
    best_rx_beam: int | None = None
    sweep_db: list[float] | list[list[float]] = field(default_factory=list, repr=False)
    """A level for each beam of `codebook.ids`; for a pair, tx x rx. `nan` if not heard or read."""
    confidence: float | None = None
    """The chance that `hit` is right, by the repeated readings."""


@dataclass(slots=True)
class Move:
    """A change of path, to the round's beam. A beam that follows its path to a neighbour is none."""

    from_beam: int
    from_rx_beam: int | None
    from_rss_db: float
    """The last level of the beam that was left; `nan` if it was not heard."""
    reason: str


@dataclass(slots=True)
class Round:
    state: State
    beam: int
    """The device's id of the serving beam; the transmitter's, where both ends steer."""
    rx_beam: int | None
    rss_db: float
    """What the serving beam read; `nan` if it was not heard."""
    link_up: bool
    probes: int
    """All probes of this round, with those of its search and audit."""
    round_trips: int
    reason: str
    """Why the link is in this state, in a few words for a log or a status line."""
    alignment: Alignment | None = None
    """The full search, if one ran. After a drop, the link takes its beam only if that is better."""
    cause: Cause | None = None
    """Why that search ran."""
    audit: Audit | None = None
    probed_beams: list[int] = field(default_factory=list, repr=False)
    """The beam of each of the round's probes, in order."""
    probed_rx_beams: list[int] = field(default_factory=list, repr=False)
    """The receiver's beam at each probe, where both ends steer."""
    readings_db: list[float] = field(default_factory=list, repr=False)
    """The reading of each probe; `nan` if nothing was heard."""
    move: Move | None = None
    fault: str | None = None
    """What is wrong with the meter, and the remedy, for as long as it lasts."""
