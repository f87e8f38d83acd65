"""What the state database holds: events, rounds, and each link's beam, pin and site."""

from typing import Annotated, Literal, NamedTuple

import msgspec

EventKind = Literal["alignment", "failed_search", "audit", "refine", "move", "state", "pin", "unpin"]
# Any later time is past the calendar's year 9999.
UnixTime = Annotated[float, msgspec.Meta(ge=0, lt=2.5e11)]
SiteKey = tuple[str, Literal["learned", "file"]]
"""A link's name, and a kind of site. It may have one of each, so that trying a file loses nothing learned."""


class HistoryEvent(msgspec.Struct, omit_defaults=True):
    """A row of the history. `reason` is a search's cause, an audit's verdict, or why the link acted."""

    time: UnixTime
    link: str
    kind: EventKind
    state: str
    reason: str
    beam: int | None = None
    rx_beam: int | None = None
    rss_db: float | None = None
    probes: int | None = None
    seconds: float | None = None
    policy: str | None = None
    loss_db: float | None = None
    confidence: float | None = None
    gain_db: float | None = None
    from_beam: int | None = None
    from_rx_beam: int | None = None
    from_rss_db: float | None = None
    count: int = 1
    last_time: UnixTime | None = None
    id: int | None = None
    """None until it is written."""
    first_time: float | None = None
    """Of a repeat: the time of the row that it folds into."""

    def as_row(self) -> dict[str, object]:
        return {"id": self.id, **{name: getattr(self, name) for name in EVENT_COLUMNS}}


EVENT_COLUMNS = HistoryEvent.__struct_fields__[:-2]


class SavedRound(NamedTuple):
    time: float
    link: str
    routine: bool
    """Whether it tells nothing new, as a repeat or an audit that hit does."""
    data: bytes
    """See `flight.py`."""
    codebooks: str | None
    """Of an audit: the beams that it swept, as in `SavedSite`."""


class Pin(NamedTuple):
    """A beam, the receiver's where both ends steer, and where each points: see `pins.py`."""

    beam: int
    rx_beam: int | None = None
    aim: str | None = None
    rx_aim: str | None = None


class SavedLink(NamedTuple):
    """What a link takes up again after a restart."""

    time: float
    device: str
    snapshot: str | None
    """The tracker's snapshot, as JSON."""
    pin: Pin | None


class SavedSite(NamedTuple):
    time: float
    codebooks: str
    """The beams that the site is of, as JSON: see `sites/packing.py`."""
    unit: str
    sweep_count: int
    sweeps: bytes
    """Those that were learned. For a file, only a digest of them, by which an edit is noticed."""
    streak: int = 0
    """How many audits in a row have disagreed with `audited_wrong`."""
    audited_wrong: bool = False
    misfit: str | None = None
    """Why the site did not suit the radio when that was last opened."""
