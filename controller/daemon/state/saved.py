"""What the state database holds: events, and each link's beam, pin and site."""

from typing import Annotated, Literal, NamedTuple

import msgspec

Pin = tuple[int | None, int | None]
"""A beam, and the receiver's where both ends steer."""
EventKind = Literal["alignment", "state", "audit"]
# Any later time is past the calendar's year 9999.
UnixTime = Annotated[float, msgspec.Meta(ge=0, lt=2.5e11)]
SiteKey = tuple[str, Literal["learned", "file"]]
"""A link's name, and a kind of site. It may have one of each, so that trying a file loses nothing learned."""


class HistoryEvent(NamedTuple):
    """A row of the history. `reason` is an alignment's cause, an audit's verdict, or a state's reason."""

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


class SavedLink(NamedTuple):
    """What a link takes up again after a restart."""

    time: float
    device: str
    snapshot: str | None
    """The tracker's snapshot, as JSON."""
    pin_beam: int | None
    pin_rx_beam: int | None

    @property
    def pin(self) -> Pin | None:
        return None if self.pin_beam is None else (self.pin_beam, self.pin_rx_beam)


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
