"""The Phaser's two devices. Each call into pyadi-iio ends within a timeout, and fails as a `DeviceError`."""

import logging
import re
import traceback
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from msgspec import Struct

from drivers.codebook.radiation import Complexes
from drivers.errors import BeamctlError, DeviceError, InputError
from drivers.rig import waits
from drivers.rig.section import Section, Timeout

# libiio searches the network for a bare `ip:`, and takes any device for a bare `usb:`.
_URI = re.compile(r"ip:(\w[\w.-]{0,252}|\[[\w:.%]{2,80}\])(:\d{1,5})?|usb:\d+\.\d+(\.\d+)?|local:", re.ASCII)
_CONSTRUCTOR_S = 2.0  # pyadi-iio's sleeps for 1.5 s
_TRANSMIT_PIN = "gpio_vctrl_2"  # feeds the oscillator to the transmit mixer
_REGULATOR_TRIM = ((0x401, 0x02), (0x400, 0x55))  # the kernel writes it once, and a reset clears it
_HEADROOM_V = 1.0  # between the oscillator's tuning voltage and its supply, as in the maker's factory test
# From the maker's examples. Some use 2.2 GHz, which takes the oscillator of some boards out of range.
CENTRE_HZ, SAMPLE_RATE_HZ, BUFFER_SAMPLES = 2_000_000_000, 30_000_000, 1024
_MUTED_DB = -88
_INITIALISE_S = 2.0  # an allowance: the chip calibrates itself, and that has not been timed


class DeviceKeys(Struct):
    address: str = ""
    timeout_s: Timeout = 3.0  # the longest step, setting up both chips, is some hundred writes


class _Device:
    _name: str
    _device: Any = None

    def __init__(self, section: Section) -> None:
        keys = section.keys(DeviceKeys)
        self._uri, self._timeout_s = keys.address, keys.timeout_s
        if not _URI.fullmatch(keys.address):
            forms = "ip:HOST, ip:HOST:PORT or usb:BUS.DEVICE.INTERFACE; it is never searched for"
            raise section.error(f"`address` must say where {self._name} is, as {forms}")

    def reach(self, device: str) -> None:
        """Connect once without pyadi-iio, which hides why a connection failed, and see what is there."""
        import iio

        if re.search(r":\d+$", self._uri.removeprefix("ip:")) and iio.version[:2] < (0, 24):
            raise InputError(f"libiio takes a port, as in {self._uri}, from 0.24 on; upgrade it")
        if device not in self._call(lambda: {found.name for found in iio.Context(self._uri).devices}):
            remedy = "the steerer's address is the board's, and the meter's the Pluto's"
            raise DeviceError(f"{self._uri} is not {self._name}, for it has no {device}; {remedy}")

    def _call(self, job: Callable[[], waits.Result], extra_s: float = 0.0) -> waits.Result:
        try:
            return waits.bounded(job, self._timeout_s + extra_s)
        except BeamctlError:
            raise
        except TimeoutError:
            fault = "does not answer in time; check its power and cables, or raise `timeout_s`"
        except OSError as error:
            # libiio reports a host name that does not resolve with no error number, and so as a success.
            cause = error.strerror if error.errno else "no such host"
            fault = f"failed: {cause}; check the address, its power and its cables"
        except Exception as error:  # pyadi-iio raises plain exceptions, and KeyError for a missing attribute
            fault = f"is not as pyadi-iio expects ({error!r:.100}); check its firmware"
        raise DeviceError(f"{self._name} at {self._uri} {fault}")


class Board(_Device):
    """Two ADAR1000 phase shifters, whose element 0 is marked 1, and the mixer's oscillator."""

    _name, _closed = "the Phaser", False

    def open(self) -> None:
        self._call(self._construct, _CONSTRUCTOR_S)
        self._call(self._set_up)

    def set_phases(self, phases_deg: Sequence[float]) -> None:
        def write() -> None:
            for number, phase_deg in enumerate(phases_deg, 1):
                self._device.elements[number].rx_phase = phase_deg
            self._device.latch_rx_settings()

        self._call(write)

    def tune(self, oscillator_hz: float) -> None:
        self._call(lambda: setattr(self._device, "lo", oscillator_hz))

    def check_oscillator(self) -> None:
        monitor = self._call(self._device.read_monitor)
        if 0 < (supply_v := monitor[5]) < monitor[8] + _HEADROOM_V:
            logging.getLogger(__name__).warning(
                "the Phaser's oscillator takes %.1f of %.1f V, so may not lock; use a lower frequency",
                *(monitor[8], supply_v),
            )

    def close(self) -> None:
        self._closed = True
        if self._device is not None:
            self._call(self._power_down)

    def _construct(self) -> None:
        import adi

        class ListeningPhaser(adi.CN0566):  # type: ignore[misc]
            def __setattr__(self, name: str, value: Any) -> None:
                super().__setattr__(name, _Pins(value._ctrl) if name == "_gpios" else value)

        self._device = ListeningPhaser(uri=self._uri)
        if self._closed:  # the rig gave up waiting
            self._power_down()

    def _set_up(self) -> None:
        self._device.configure("rx")  # every element at full gain
        for chip in self._device.devices.values():
            for register, value in _REGULATOR_TRIM:
                chip._ctrl.reg_write(register, value)
            chip.tx_vga_enable = chip.tx_vm_enable = chip.tx_pa_enable = False
        for element in self._device.elements.values():
            element.rx_attenuator = False
        self._device.latch_rx_settings()

    def _power_down(self) -> None:
        device, self._device = self._device, None
        device._gpios.gpio_vctrl_1 = 0
        device.enable = 1  # despite its name, this is the oscillator's power-down bit
        for chip in device.devices.values():
            chip.reset()


class _Pins:
    """The board's control pins, in place of pyadi-iio's own, with the transmit pin held low from the start.

    Its constructor would raise that pin, and it keeps the pins in a class, which two boards would share.
    """

    def __init__(self, device: Any) -> None:
        vars(self)["_raw"] = {
            f"gpio_{channel.attrs['label'].value.lower()}": channel.attrs["raw"]
            for channel in device.channels
        }
        vars(self)["_device"] = device  # keeps the connection open
        setattr(self, _TRANSMIT_PIN, 0)

    def __getattr__(self, name: str) -> int:
        return int(vars(self)["_raw"][name].value)

    def __setattr__(self, name: str, level: int) -> None:
        vars(self)["_raw"][name].value = str(0 if name == _TRANSMIT_PIN else level)


class Pluto(_Device):
    """Each of its two receivers samples the sum of four elements."""

    _name = "the Pluto"

    def open(self, gain_db: float) -> None:
        self._call(partial(self._set_up, gain_db), _INITIALISE_S)

    def samples(self, discard: int, keep: int) -> Complexes:
        """Drop so many buffers, and return the next as buffers x receivers x samples."""
        receive = partial(self._receive, self._device)
        return np.array([self._call(receive) for _ in range(discard + keep)][discard:])

    def close(self) -> None:
        device, self._device = self._device, None
        if device is not None:
            self._call(device.rx_destroy_buffer)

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

    def _set_up(self, gain_db: float) -> None:
        import adi

        self._device = device = adi.ad9361(uri=self._uri)
        if device._rxadc.find_channel("voltage2") is None:
            raise DeviceError(
                f"the Pluto at {self._uri} has one receiver switched on, and the Phaser needs two; "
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
            raise DeviceError(f"the Pluto at {self._uri} keeps its automatic gain on; restart it")
        device.rx_hardwaregain_chan0 = device.rx_hardwaregain_chan1 = gain_db

    @staticmethod
    def _mute(device: Any) -> None:
        device.tx_hardwaregain_chan0 = device.tx_hardwaregain_chan1 = _MUTED_DB
        device.disable_dds()
