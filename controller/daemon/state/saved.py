"""What the state database holds: events, rounds, and each link's beam, pin and site."""

from typing import Annotated, Any, Literal, NamedTuple

import msgspec

from controller.daemon.config import LEARN

LEAST_SWEEPS = 10
"""A learned site is neither used nor judged with fewer: most of what it meets would still be new to it."""
VERDICT_AUDITS = {"wrong": 3, "right": 10}
"""So many in a row set a site aside, and bring it back. One or two wrong may be a lorry that has stopped in
the path, and a site that is right half the time should stay out."""
_AUDITED_WRONG = (
    "{wrong} audits in a row found it wrong; it returns once {right} in a row find it right. "
    "If the radio has moved, record it again or run `beamctl site forget`"
)

EventKind = Literal["alignment", "failed_search", "audit", "refine", "move", "state", "pin", "unpin"]
# Any later time is past the calendar's year 9999.
UnixTime = Annotated[float, msgspec.Meta(ge=0, lt=2.5e11)]
Key = tuple[str, Literal["snapshot", "pin", "learned", "file"]]
"""A link's name, and what is saved of it. It has two sites, so that trying a file loses nothing learned."""
Saved = dict[Key, Any]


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

    def as_row(self) -> dict[str, Any]:
        return {"id": self.id, **{name: getattr(self, name) for name in EVENT_COLUMNS}}


EVENT_COLUMNS = HistoryEvent.__struct_fields__[:-2]


class SavedRound(NamedTuple):
    time: float
    link: str
    routine: bool
    """Whether it tells nothing new, as a repeat or an audit that hit does."""
    data: bytes
    """See `flight.py`."""
    codebooks: str | None = None
    """Of an audit: the beams that it swept, as in `SavedSite`."""


class Pin(NamedTuple):
    """A beam, the receiver's where both ends steer, and where each points: see `pins.py`."""

    beam: int
    rx_beam: int | None = None
    aim: str | None = None
    rx_aim: str | None = None


class SavedSnapshot(NamedTuple):
    """What a link's tracker has learned, as JSON, and on which device."""

    time: float
    device: str
    snapshot: str


class SavedSite(NamedTuple):
    time: float
    codebooks: str
    """The beams that the site is of, as JSON: see `sites.py`."""
    unit: str
    sweep_count: int
    sweeps: bytes
    """Those that were learned. For a file, only a digest of them, by which an edit is noticed."""
    streak: int = 0
    """How many audits in a row have disagreed with `audited_wrong`."""
    audited_wrong: bool = False
    misfit: str | None = None
    """Why the site did not suit the radio when that was last opened."""


def site_key(name: str, source: str | None) -> Key:
    """`source` is the link's `site` setting. With none, what it once learned can still be shown."""
    return name, "learned" if source in (LEARN, None) else "file"


def site_status(source: str | None, saved: SavedSite | None) -> dict[str, Any]:
    count = saved.sweep_count if saved else 0
    if source is None:
        state, reason = "off", "the configuration gives this link no site"
    elif saved and (saved.misfit or saved.audited_wrong):
        state, reason = "set_aside", saved.misfit or _AUDITED_WRONG.format(**VERDICT_AUDITS)
    elif source == LEARN and count < LEAST_SWEEPS:
        state, reason = "learning", f"it has {count} of the {LEAST_SWEEPS} sweeps that it needs"
    elif saved is None:
        state, reason = "starting", "it is read once the radio is open"
    else:
        state, reason = "in_use", None
    status = {"source": source, "state": state, "set_aside": state == "set_aside", "sweeps": count}
    return status | {"reason": reason, "updated": saved.time if saved else None}
