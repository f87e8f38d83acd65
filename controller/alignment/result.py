"""What an alignment found, and what it cost."""

from dataclasses import dataclass, field, fields

LOW_CONFIDENCE = 0.9
"""Below this an answer gets a warning: it is wrong in one search of ten or more."""


@dataclass(slots=True)
class Alignment:
    beam: int
    """The device's id of the selected beam; the transmitter's, where both ends steer."""
    rss_db: float
    """The mean of that beam's readings; `nan` if it was never heard."""
    probes: int
    round_trips: int
    seconds: float
    policy: str
    """The policy that ran, never `auto`."""
    link_up: bool = True
    """False if nothing was heard, or nothing above the noise floor, or the meter is stuck."""
    stands_out: bool = True
    """False if the readings are too flat to say that the selected beam is better than the others."""
    cut_short: str | None = None
    """`max_probes` or `deadline`, if that limit ended the search."""
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    sigma_db: float | None = None
    """As given, or else as repeated readings showed it."""
    decision_seconds: float = 0.0
    """The part of `seconds` that was not spent waiting for the radio."""
    rx_beam: int | None = None
    """The receiver's beam, where both ends steer."""
    probed_beams: list[int] = field(default_factory=list, repr=False)
    """The beam of each probe, in order."""
    readings_db: list[float] = field(default_factory=list, repr=False)
    """The reading of each probe, in order."""
    probed_rx_beams: list[int] = field(default_factory=list, repr=False)
    """The receiver's beam at each probe, where both ends steer."""
    fault: str | None = None
    """What is wrong with the meter, and the remedy, if the readings showed a fault."""
    fault_corrected: bool = False
    """Whether the search allowed for that fault, so that its answer stands."""
    confidence: float | None = None
    """The chance that the beam is within 1 dB of the best; None if the policy has no such figure."""
    site_trusted: bool | None = None
    """Whether the readings fitted the `site`; None if the search used none."""

    def summary(self) -> dict[str, object]:
        """Return every field but the lists of probes."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.repr}
