"""From the sections that say `driver: phaser` to the kit's connection, steerer and meter."""

import re
from collections.abc import Sequence
from importlib.util import find_spec

from drivers.rig.interfaces import Connection, Instrument
from drivers.rig.phaser.board import ELEMENTS, PHASE_BITS, PITCH_M, Board
from drivers.rig.phaser.kit import HOW_TO_INSTALL, Kit
from drivers.rig.phaser.meter import ToneMeter
from drivers.rig.phaser.pluto import BUFFER_SAMPLES, GAIN_RANGE_DB, Pluto
from drivers.rig.phaser.remote import Remote
from drivers.rig.section import Section
from drivers.rig.waits import CancellableWaits

# libiio searches the network for a bare `ip:`, and takes any device for a bare `usb:`.
_URI = re.compile(r"ip:(\w[\w.-]{0,252}|\[[\w:.%]{2,80}\])(:\d{1,5})?|usb:\d+\.\d+(\.\d+)?|local:", re.ASCII)
_HB100_HZ = 10.525e9
_BAND_HZ = (9.5e9, 11e9)  # half a gigahertz round what the maker's examples use
_LIGHT_M_PER_S = 299_792_458
_TIMEOUT_S = 3.0  # the longest step, setting up both chips, is some hundred writes
_AVERAGE = 2 * BUFFER_SAMPLES


def build(sections: Sequence[Section], waits: CancellableWaits) -> tuple[Connection, list[Instrument]]:
    if [section.role for section in sections] != ["steerer", "meter"]:
        raise sections[0].error(
            "`driver: phaser` goes in one steerer, for the board, and in the meter, for its Pluto", "driver"
        )
    if find_spec("adi") is None:
        raise sections[0].error(HOW_TO_INSTALL, "driver")
    steerer, meter = sections
    steerer.refuse_keys(["elements", "phase_bits", "spacing"], "the Phaser, whose array is known")
    steerer.refuse_keys(["frequency_hz", "gain_db", "sample_rate_hz"], "the steerer, but to the meter")
    meter.refuse_keys(["sample_rate_hz", "unit"], "the Phaser, which reads dBFS at 30 MS/s")
    frequency_hz, gain_db = _frequency_hz(meter), meter.keys.gain_db or 0.0
    if not GAIN_RANGE_DB[0] <= gain_db <= GAIN_RANGE_DB[1]:
        raise meter.error("`gain_db` must be from {} to {}".format(*GAIN_RANGE_DB), "gain_db")
    steerer.keys.elements, steerer.keys.phase_bits, meter.keys.unit = str(ELEMENTS), PHASE_BITS, "dBFS"
    steerer.keys.spacing = PITCH_M * (frequency_hz or _HB100_HZ) / _LIGHT_M_PER_S

    board = Board(_remote(steerer, "the Phaser", waits))
    pluto = Pluto(_remote(meter, "the Pluto", waits), gain_db)
    discard = BUFFER_SAMPLES if meter.keys.discard is None else meter.keys.discard
    tone_meter = ToneMeter(board, pluto, waits, frequency_hz, discard, meter.keys.average or _AVERAGE)
    return Kit(board, pluto), [board, tone_meter]


def _frequency_hz(meter: Section) -> float | None:
    """Return the source's frequency, or None if it is to be found."""
    frequency_hz = meter.keys.frequency_hz
    if frequency_hz is None or frequency_hz == "search":
        return None
    if not _BAND_HZ[0] <= float(frequency_hz) <= _BAND_HZ[1]:
        raise meter.error(
            "`frequency_hz` must be search, or from 9.5e9 to 11e9, as in 10.525e9", "frequency_hz"
        )
    return float(frequency_hz)


def _remote(section: Section, name: str, waits: CancellableWaits) -> Remote:
    uri = section.keys.address
    if uri is None or not _URI.fullmatch(uri):
        raise section.error(
            f"`address` must say where {name} is, as ip:HOST, ip:HOST:PORT or usb:BUS.DEVICE.INTERFACE; "
            "it is never searched for",
            "address",
        )
    return Remote(name, uri, section.keys.timeout_s or _TIMEOUT_S, waits)
