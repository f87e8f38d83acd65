"""The meter's keys, which its child process is given as they are, and the words that the two exchange."""

from typing import Annotated

from msgspec import Meta, Struct

PROMPT = "soapy> "
ERROR, WARNING = "beamctl error", "beamctl warning"  # unlike anything that a radio's driver prints
OFFSET_SHARE = 0.25
"""Of the sample rate: tuning so far below puts the signal midway between DC's spike and the band's edge."""
_Hertz = Annotated[float, Meta(gt=0, le=1e12)]
_Timeout = Annotated[float, Meta(gt=0, le=3_600)]


class SoapyKeys(Struct, frozen=True):
    address: str
    frequency_hz: _Hertz
    channel: Annotated[int, Meta(ge=0, le=255)] = 0
    antenna: str | None = None
    sample_rate_hz: _Hertz = 2e6  # RTL-SDR, HackRF, LimeSDR and USRP all have it
    bandwidth_hz: _Hertz | None = None
    gain_db: float | None = None
    # Two buffers of an RTL-SDR or a HackRF: the one being filled, and one on its way.
    discard: Annotated[int, Meta(ge=0)] = 2**18
    # Enough for a window, and no more than 128 MB. By default, the power of noise spreads by under 0.05 dB.
    average: Annotated[int, Meta(ge=16, le=2**24)] = 2**14
    timeout_s: _Timeout = 5.0
    boot_s: _Timeout = 30.0  # a USRP loads its firmware and FPGA image on opening
