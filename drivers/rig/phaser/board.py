"""The Phaser's board: two ADAR1000 phase shifters, and the oscillator that mixes the signal down."""

import logging
from collections.abc import Sequence
from typing import Any

from drivers.codebook import Beam
from drivers.rig.interfaces import PhasedBeam, Steerer
from drivers.rig.phaser.remote import Remote

# From the maker's examples.
ELEMENTS, PHASE_BITS, PITCH_M = 8, 7, 0.014
_CONSTRUCTOR_S = 2.0  # pyadi-iio's sleeps for 1.5 s
_TRANSMIT_PIN = "gpio_vctrl_2"  # feeds the oscillator to the transmit mixer
_REGULATOR_TRIM = ((0x401, 0x02), (0x400, 0x55))  # the kernel writes it once, and a reset clears it
_HEADROOM_V = 1.0  # between the oscillator's tuning voltage and its supply, as in the maker's factory test


class Board(Steerer):
    """Element 0 is the one marked 1. Nothing transmits, so it has no stop commands."""

    def __init__(self, remote: Remote) -> None:
        self.remote = remote
        self._device: Any = None
        self._closed = False

    def open(self) -> None:
        self.remote.call(self._construct, _CONSTRUCTOR_S)
        self.remote.call(self._set_up)

    def steer(self, beam: Beam) -> None:
        assert isinstance(beam, PhasedBeam)
        self.set_phases(beam.phases_deg)

    def set_phases(self, phases_deg: Sequence[float]) -> None:
        def write() -> None:
            for number, phase_deg in enumerate(phases_deg, 1):
                self._device.elements[number].rx_phase = phase_deg
            self._device.latch_rx_settings()

        self.remote.call(write)

    def tune(self, oscillator_hz: float) -> None:
        self.remote.call(lambda: setattr(self._device, "lo", oscillator_hz))

    def check_oscillator(self) -> None:
        monitor = self.remote.call(self._device.read_monitor)
        if 0 < (supply_v := monitor[5]) < monitor[8] + _HEADROOM_V:
            logging.getLogger(__name__).warning(
                "the Phaser's oscillator takes %.1f of %.1f V, so may not lock; use a lower frequency",
                *(monitor[8], supply_v),
            )

    def close(self) -> None:
        self._closed = True
        if self._device is not None:
            self.remote.call(self._power_down)

    def _construct(self) -> None:
        import adi

        class ListeningPhaser(adi.CN0566):  # type: ignore[misc]
            def __setattr__(self, name: str, value: Any) -> None:
                super().__setattr__(name, _Pins(value._ctrl) if name == "_gpios" else value)

        self._device = ListeningPhaser(uri=self.remote.uri)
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
