"""`driver: phaser`: Analog Devices' Phaser (CN0566) and its PlutoSDR, through pyadi-iio. It only listens."""

import logging
from collections.abc import Sequence
from importlib.util import find_spec

from drivers.errors import DeviceError, InputError
from drivers.rig.meter import ReadingKeys
from drivers.rig.phaser.devices import ELEMENTS, PHASE_BITS, PITCH_M, Board, DeviceKeys, Pluto
from drivers.rig.phaser.meter import ToneKeys, ToneMeter
from drivers.rig.section import Section
from drivers.rig.steerer import BeamKeys, LocalSteerer
from drivers.rig.worker import Connection, Instrument

_HB100_HZ = 10.525e9
_LIGHT_M_PER_S = 299_792_458

KEYS = {"steerer": (DeviceKeys, BeamKeys), "meter": (DeviceKeys, ToneKeys, ReadingKeys)}


def identity(section: Section) -> str:
    """A reading needs the board as well, so the meter goes by the steerer's address."""
    boards = (other for other in section.siblings if other.driver is section.driver)
    return f"the Phaser's {next(boards).keys(DeviceKeys).address}"


def build(sections: Sequence[Section]) -> tuple[Connection, list[Instrument]]:
    if [section.role for section in sections] != ["steerer", "meter"]:
        message = "`driver: phaser` goes in one steerer, for the board, and in the meter, for its Pluto"
        raise sections[0].error(message, "driver")
    if find_spec("adi") is None:
        raise sections[0].error("the Phaser needs pyadi-iio; run `pip install 'beamctl[phaser]'`", "driver")
    steerer, meter = sections
    steerer.refuse_keys(["elements", "phase_bits", "spacing"], "the Phaser, whose array is known")
    array, tone = steerer.keys(BeamKeys), meter.keys(ToneKeys)
    frequency_hz = _HB100_HZ if tone.frequency_hz == "search" else tone.frequency_hz
    array.elements, array.phase_bits = str(ELEMENTS), PHASE_BITS
    array.spacing = PITCH_M * frequency_hz / _LIGHT_M_PER_S
    board, pluto, beams = Board(steerer), Pluto(meter), LocalSteerer(steerer)
    beams.steer = lambda beam: board.set_phases(beam["phases"])
    beams.find_shifters(always=True)
    return _Kit(board, pluto, tone.gain_db), [beams, ToneMeter(meter, board, pluto)]


class _Kit(Connection):
    def __init__(self, board: Board, pluto: Pluto, gain_db: float) -> None:
        self._board, self._pluto, self._gain_db = board, pluto, gain_db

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
            try:
                part.close()
            except DeviceError as error:
                logging.getLogger(__name__).info("on closing, %s", error)
