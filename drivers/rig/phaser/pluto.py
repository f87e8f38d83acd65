"""The Phaser's PlutoSDR. Each of its two receivers samples the sum of four elements."""

import traceback
from functools import partial
from typing import Any

import numpy as np

from drivers.codebook.radiation import Complexes
from drivers.errors import DeviceError
from drivers.rig.phaser.remote import Remote

# From the maker's examples. Some use 2.2 GHz, which takes the oscillator of some boards out of range.
CENTRE_HZ, SAMPLE_RATE_HZ, BUFFER_SAMPLES = 2_000_000_000, 30_000_000, 1024
FULL_SCALE = 2048  # of 12 bits
_MUTED_DB = -88
_INITIALISE_S = 2.0  # an allowance: the chip calibrates itself, and that has not been timed


class Pluto:
    def __init__(self, remote: Remote, gain_db: float) -> None:
        self.remote = remote
        self._gain_db = gain_db
        self._device: Any = None

    def open(self) -> None:
        self.remote.call(self._set_up, _INITIALISE_S)

    def samples(self, discard: int, keep: int) -> Complexes:
        """Drop so many buffers, and return the next as buffers x receivers x samples."""
        receive = partial(self._receive, self._device)
        return np.array([self.remote.call(receive) for _ in range(discard + keep)][discard:])

    def close(self) -> None:
        device, self._device = self._device, None
        if device is not None:
            self.remote.call(device.rx_destroy_buffer)

    def _receive(self, device: Any) -> Any:
        """Leave no buffer to the garbage collector: if its connection goes first, libiio crashes."""
        try:
            return device.rx()
        except Exception as error:
            traceback.clear_frames(error.__traceback__)
            raise
        finally:
            if self._device is None:  # closed meanwhile
                device.rx_destroy_buffer()

    def _set_up(self) -> None:
        import adi

        self._device = device = adi.ad9361(uri=self.remote.uri)
        if device._rxadc.find_channel("voltage2") is None:
            raise DeviceError(
                f"the Pluto at {self.remote.uri} has one receiver switched on, and the Phaser needs two; "
                "set its mode to 2r2t, as the Phaser's quick start guide says"
            )
        self._mute(device)  # another program may have left it sending
        settings = device._ctrl.debug_attrs
        settings["adi,frequency-division-duplex-mode-enable"].value = "1"
        settings["adi,ensm-enable-txnrx-control-enable"].value = "0"
        try:
            settings["initialize"].value = "1"
        finally:
            self._mute(device)  # that may have restored the transmit gain
        device.rx_enabled_channels = [0, 1]
        device._rxadc.set_kernel_buffers_count(1)  # with the usual four, readings trail the beam
        device.sample_rate, device.rx_buffer_size, device.rx_lo = SAMPLE_RATE_HZ, BUFFER_SAMPLES, CENTRE_HZ
        # Automatic gain would level out the beams, and while it is on a gain is dropped in silence.
        device.gain_control_mode_chan0 = device.gain_control_mode_chan1 = "manual"
        if {device.gain_control_mode_chan0, device.gain_control_mode_chan1} != {"manual"}:
            raise DeviceError(f"the Pluto at {self.remote.uri} keeps its automatic gain on; restart it")
        device.rx_hardwaregain_chan0 = device.rx_hardwaregain_chan1 = self._gain_db

    @staticmethod
    def _mute(device: Any) -> None:
        device.tx_hardwaregain_chan0 = device.tx_hardwaregain_chan1 = _MUTED_DB
        device.disable_dds()
