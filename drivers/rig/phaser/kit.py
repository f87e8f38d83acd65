"""The board and its Pluto as one connection, since a reading needs both."""

import logging

from drivers.errors import DeviceError, InputError
from drivers.rig.phaser.board import Board
from drivers.rig.phaser.pluto import Pluto

HOW_TO_INSTALL = (
    "the Phaser needs pyadi-iio: install beamctl with its extra, as in `pip install 'beamctl[phaser]'`"
)


class Kit:
    def __init__(self, board: Board, pluto: Pluto) -> None:
        self._board, self._pluto = board, pluto
        self.is_open = False

    def open(self) -> None:
        try:
            import adi  # noqa: F401
        except (ImportError, OSError, AttributeError) as error:  # the last two are ctypes missing libiio
            raise InputError(
                "the Phaser needs libiio 0.2x and its bindings: "
                "`apt install libiio0`, and `pip install pylibiio==0.25`"
            ) from error
        # Both must answer before either is changed.
        self._board.reach()
        self._pluto.reach()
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
