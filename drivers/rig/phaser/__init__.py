"""`driver: phaser`: Analog Devices' Phaser (CN0566) and its PlutoSDR, through pyadi-iio. It only listens.

The board's oscillator lies above the signal, so a tone at f shows in the Pluto's spectrum at
oscillator - f - `CENTRE_HZ`.
"""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from drivers.codebook.radiation import Complexes, Floats
from drivers.errors import BeamctlError, DeviceError, InputError
from drivers.rig import waits
from drivers.rig.meter import Meter, ReadingKeys
from drivers.rig.phaser.devices import BUFFER_SAMPLES, CENTRE_HZ, SAMPLE_RATE_HZ, Board, DeviceKeys, Pluto
from drivers.rig.section import Section
from drivers.rig.steerer import BeamKeys, Steerer
from drivers.rig.worker import Connection, Instrument

_ELEMENTS, _PHASE_BITS, _PITCH_M = 8, 7, 0.014  # from the maker's examples
_FULL_SCALE = 2048  # of 12 bits
_HB100_HZ = 10.525e9
_LIGHT_M_PER_S = 299_792_458
SEARCH_HZ = (10.0e9, 10.7e9)
"""Where the maker's own search looks for an HB100."""
_PASSBAND_HZ = 8e6  # either side of the centre, within the Pluto's usual filter of 18 MHz
_TONE_HZ = -3e6  # where the tone is put: it may drift 5 MHz before it leaves the passband
_LOCK_S = 0.005  # an allowance for the oscillator to lock, which has not been timed
_STANDS_OUT = 10**1.5  # over the median power; the search's 50,000 bins of noise reach 10 times
# Together these halves, a Golay pair, hear every direction equally well: no null can hide the source.
_ALL_ROUND_DEG = (0, 0, 0, 180, 0, 0, 180, 0)

_WINDOW = np.hanning(BUFFER_SAMPLES)
_LOBE_BINS = 2  # either side of a tone, which hold all but 0.1% of its power under that window
_BINS_HZ = np.fft.fftshift(np.fft.fftfreq(BUFFER_SAMPLES, 1 / SAMPLE_RATE_HZ))
_BIN_HZ = SAMPLE_RATE_HZ / BUFFER_SAMPLES
# The receiver has a spike of its own at the centre.
_USABLE = (np.abs(_BINS_HZ) <= _PASSBAND_HZ) & (np.abs(_BINS_HZ) > 2.5 * _LOBE_BINS * _BIN_HZ)
_ROUNDING_POWER = 1 / 6 / BUFFER_SAMPLES  # what rounding I and Q to whole numbers leaves in a bin

log = logging.getLogger(__name__)


class ToneKeys(Struct):
    # Half a gigahertz round what the maker's examples use, and the AD9361's range of gain.
    frequency_hz: Annotated[float, Meta(ge=9.5e9, le=11e9)] | Literal["search"] = "search"
    gain_db: Annotated[float, Meta(ge=-3, le=71)] = 0.0
    discard: Annotated[int, Meta(ge=0)] = BUFFER_SAMPLES
    average: Annotated[int, Meta(ge=1)] = 2 * BUFFER_SAMPLES


KEYS = {"steerer": (DeviceKeys, BeamKeys), "meter": (DeviceKeys, ToneKeys, ReadingKeys)}


def identity(section: Section) -> str:
    """A reading needs the board as well, so the meter goes by the steerer's address."""
    boards = (other for other in section.siblings if other.driver is section.driver)
    return f"the Phaser's {next(boards).keys(DeviceKeys).address}"


def build(sections: Sequence[Section]) -> tuple[Connection, list[Instrument]]:
    if [section.role for section in sections] != ["steerer", "meter"]:
        message = "`driver: phaser` goes in one steerer, for the board, and in the meter, for its Pluto"
        raise sections[0].error(message)
    if find_spec("adi") is None:
        raise sections[0].error("the Phaser needs pyadi-iio; run `pip install 'beamctl[phaser]'`", "driver")
    steerer, meter = sections
    steerer.refuse_keys(["elements", "phase_bits", "spacing"], "the Phaser, whose array is known")
    array, tone = steerer.keys(BeamKeys), meter.keys(ToneKeys)
    frequency_hz = _HB100_HZ if tone.frequency_hz == "search" else tone.frequency_hz
    array.elements, array.phase_bits = str(_ELEMENTS), _PHASE_BITS
    array.spacing = _PITCH_M * frequency_hz / _LIGHT_M_PER_S
    board, beams = Board(steerer), Steerer(steerer)
    beams.steer = lambda beam: board.set_phases(beam["phases"])
    steerer.used_fields.add("phases")
    beams.learn_fields("driver")
    return (kit := Kit(meter, board)), [beams, kit]


class Kit(Meter, Connection):
    """The connection to both devices, and the meter. It reads dB against a tone that fills both receivers."""

    unit = "dBFS"

    def __init__(self, section: Section, board: Board) -> None:
        super().__init__(section)
        self._board, self._pluto, keys = board, Pluto(section), section.keys(ToneKeys)
        self._frequency_hz = None if keys.frequency_hz == "search" else keys.frequency_hz
        self._discard = math.ceil(keys.discard / BUFFER_SAMPLES)
        self._average = math.ceil(keys.average / BUFFER_SAMPLES)
        self._gain_db, self._warned_of_clipping = keys.gain_db, False

    def open(self) -> None:
        try:
            import adi  # noqa: F401
        except (ImportError, OSError, AttributeError) as error:  # the last two are ctypes missing libiio
            remedy = "`apt install libiio0`, and `pip install pylibiio==0.25`"
            raise InputError(f"the Phaser needs libiio 0.24 or 0.25 and its bindings: {remedy}") from error
        # Both must answer before either is changed.
        self._board.reach("adf4159")
        self._pluto.reach("ad9361-phy")
        self._pluto.open(self._gain_db)
        self._board.open()
        self.is_open = True

    def close(self) -> None:
        self.is_open = False
        for part in (self._board, self._pluto):
            with suppress(DeviceError):  # it may have been unplugged, and nothing transmits
                part.close()

    def start(self) -> None:
        self._tune((self._frequency_hz or self._search()) + _TONE_HZ)
        self._board.check_oscillator()

    def read(self) -> float:
        samples = self._pluto.samples(self._discard, self._average)
        if np.abs([samples.real, samples.imag]).max() >= _FULL_SCALE - 1 and not self._warned_of_clipping:
            self._warned_of_clipping = True
            log.warning(
                "the Pluto clips, so strong beams read too low; lower `gain_db`, or move the source away"
            )
        # The receivers are added as fields: adding their powers would lose half the aperture.
        power = _spectrum(samples.mean(axis=1))
        peak = int((power * _USABLE).argmax())
        if power[peak] < _STANDS_OUT * (np.median(power[_USABLE]) + _ROUNDING_POWER):
            return math.nan
        return 10 * math.log10(power[peak - _LOBE_BINS : peak + _LOBE_BINS + 1].sum() / _FULL_SCALE**2)

    def _tune(self, centre_hz: float) -> None:
        """Put this frequency at the centre of the Pluto's spectrum."""
        self._board.tune(centre_hz + CENTRE_HZ)
        waits.sleep(_LOCK_S)

    def _listen(self, centre_hz: float) -> Floats:
        self._tune(centre_hz)
        return _spectrum(self._pluto.samples(self._discard, 1)[0]) + _ROUNDING_POWER

    def _search(self) -> float:
        """Step through the band, so that each frequency is seen twice, and return the strongest tone's."""
        self._board.set_phases(_ALL_ROUND_DEG)
        centres_hz = np.arange(SEARCH_HZ[0], SEARCH_HZ[1] + _PASSBAND_HZ, _PASSBAND_HZ)
        powers = np.array([self._listen(centre_hz) for centre_hz in centres_hz.tolist()])
        # The receiver's own spurs stay in their bins as the oscillator moves, and a source does not.
        background = np.median(powers, axis=0)
        tones = np.where(_USABLE & (powers > _STANDS_OUT * background), powers, 0)
        step, peak = np.unravel_index(tones.argmax(), tones.shape)
        # The tone must follow the oscillator. The second guess is for a receiver with I and Q swapped.
        for side in (1, -1) if tones.any() else ():
            frequency_hz = float(centres_hz[step] - side * _BINS_HZ[peak])
            near = np.abs(_BINS_HZ - side * _TONE_HZ) < abs(_TONE_HZ) / 10
            if self._listen(frequency_hz + _TONE_HZ)[near].max() > tones.max() / 4:
                log.warning(
                    "found the source at %.4f GHz; to skip the search, give the meter `frequency_hz: %.4fe9`",
                    *[frequency_hz / 1e9] * 2,
                )
                return frequency_hz
        raise BeamctlError(
            f"no source was heard from {SEARCH_HZ[0] / 1e9:.1f} to {SEARCH_HZ[1] / 1e9:.1f} GHz; "
            "switch the HB100 on and point it at the array, or raise `gain_db`"
        )


def _spectrum(samples: Complexes) -> Floats:
    """Return the mean power spectrum of the rows, scaled so that a tone's bins add up to its power."""
    spectra = np.fft.fftshift(np.fft.fft(samples * _WINDOW), axes=-1)
    power: Floats = np.mean(np.abs(spectra) ** 2, axis=0) / (BUFFER_SAMPLES * np.sum(_WINDOW**2))
    return power
