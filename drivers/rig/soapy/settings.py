"""What the meter tells its child process."""

from msgspec import Struct

PROMPT = "soapy> "
ERROR, WARNING = "beamctl error", "beamctl warning"  # unlike anything that a radio's driver prints
OFFSET_SHARE = 0.25
"""Of the sample rate: tuning so far below puts the signal midway between DC's spike and the band's edge."""


class Settings(Struct, frozen=True):
    """Each is the rig file's key of that name; `arguments` is its `address`."""

    arguments: str
    channel: int
    antenna: str | None
    frequency_hz: float
    sample_rate_hz: float
    bandwidth_hz: float | None
    gain_db: float | None
    discard: int
    average: int
    timeout_s: float
