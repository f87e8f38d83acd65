"""From the sections that say `driver: phaser` to the board and its Pluto, which are one connection."""

import logging
import re
from collections.abc import Sequence
from importlib.util import find_spec

from msgspec import Struct

from drivers.errors import DeviceError, InputError
from drivers.rig.beams import BeamKeys, Beams
from drivers.rig.interfaces import Connection, Instrument
from drivers.rig.phaser.board import ELEMENTS, PHASE_BITS, PITCH_M, Board
from drivers.rig.phaser.meter import ToneKeys, ToneMeter
from drivers.rig.phaser.pluto import Pluto
from drivers.rig.phaser.remote import Remote
from drivers.rig.readings import ReadingKeys
from drivers.rig.section import Section, Timeout
from drivers.rig.waits import CancellableWaits

# libiio searches the network for a bare `ip:`, and takes any device for a bare `usb:`.
_URI = re.compile(r"ip:(\w[\w.-]{0,252}|\[[\w:.%]{2,80}\])(:\d{1,5})?|usb:\d+\.\d+(\.\d+)?|local:", re.ASCII)
_HB100_HZ = 10.525e9
_LIGHT_M_PER_S = 299_792_458


class DeviceKeys(Struct):
    address: str = ""
    timeout_s: Timeout = 3.0  # the longest step, setting up both chips, is some hundred writes


KEYS = {"steerer": (DeviceKeys, BeamKeys), "meter": (DeviceKeys, ToneKeys, ReadingKeys)}


def identity(section: Section) -> str:
    """A reading needs the board as well, so the meter goes by the steerer's address."""
    boards = (other for other in section.siblings if other.driver is section.driver)
    return f"the Phaser's {next(boards).keys(DeviceKeys).address}"


def build(sections: Sequence[Section], waits: CancellableWaits) -> tuple[Connection, list[Instrument]]:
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
    steerer.derived(Beams).takes_phases = True
    board = Board(_remote(steerer, "the Phaser", waits))
    pluto = Pluto(_remote(meter, "the Pluto", waits), tone.gain_db)
    return _Kit(board, pluto), [board, ToneMeter(board, pluto, tone, waits)]


def _remote(section: Section, name: str, waits: CancellableWaits) -> Remote:
    keys = section.keys(DeviceKeys)
    if not _URI.fullmatch(keys.address):
        forms = "ip:HOST, ip:HOST:PORT or usb:BUS.DEVICE.INTERFACE"
        raise section.error(
            f"`address` must say where {name} is, as {forms}; it is never searched for", "address"
        )
    return Remote(name, keys.address, keys.timeout_s, waits)


class _Kit:
    def __init__(self, board: Board, pluto: Pluto) -> None:
        self._board, self._pluto = board, pluto
        self.is_open = False

    def open(self) -> None:
        try:
            import adi  # noqa: F401
        except (ImportError, OSError, AttributeError) as error:  # the last two are ctypes missing libiio
            remedy = "`apt install libiio0`, and `pip install pylibiio==0.25`"
            raise InputError(f"the Phaser needs libiio 0.24 or 0.25 and its bindings: {remedy}") from error
        # Both must answer before either is changed.
        self._board.remote.reach("adf4159")
        self._pluto.remote.reach("ad9361-phy")
        self._pluto.open()
        self._board.open()
        self.is_open = True

    def close(self) -> None:
        self.is_open = False
        for part in (self._board, self._pluto):
            try:
                part.close()
            except DeviceError as error:
                logging.getLogger(__name__).info("on closing, %s", error)
