"""The child process that holds the radio. It answers `start` and `read`, and ends with its input.

It uses SoapySDR 0.8's C interface, since its Python module cannot be installed into a venv.
"""

import ctypes
import math
import sys
from contextlib import ExitStack, closing, suppress
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from time import monotonic
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct

from drivers.errors import BeamctlError, DeviceError, InputError
from drivers.rig.section import Timeout

PROMPT = "soapy> "
ERROR, WARNING = "beamctl error", "beamctl warning"  # unlike anything that a radio's driver prints
OFFSET_SHARE = 0.25
"""Of the sample rate: tuning so far below puts the signal midway between DC's spike and the band's edge."""
_FILE = "libSoapySDR.so.0.8"
_RX, _TIMEOUT, _CORRUPTION, _OVERFLOW = 1, -1, -3, -4  # from SoapySDR/Constants.h and Errors.h
_Hertz = Annotated[float, Meta(gt=0, le=1e12)]
_RATE_TOLERANCE = 0.05  # a driver's clock dividers round by less; more means that it ignored the request
_TUNING_TOLERANCE = 0.05  # of the sample rate: keeps the signal clear of both DC and the band's edge
_GAIN_TOLERANCE_DB = 4.0  # half of the coarsest usual step, a HackRF's 8 dB
_BLOCK_SAMPLES = 2**17  # one buffer of an RTL-SDR or a HackRF
_QUEUE_SAMPLES = 2**23  # four times an RTL-SDR's whole queue: what comes after so many cannot have waited
_WINDOW_SAMPLES = 4 * _BLOCK_SAMPLES  # long enough that a busy host does not pass for an empty queue
_LIVE_SHARE = 0.75  # of real time: queued samples come many times faster than they were taken
_FULL_SCALE = 0.98  # an 8-bit converter's top code is 0.992
_CLIPPED_SHARE = 0.01  # of the samples; noise touches full scale so often only if it is itself too strong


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
    timeout_s: Timeout = 5.0
    boot_s: Timeout = 30.0  # a USRP loads its firmware and FPGA image on opening


def load_library() -> ctypes.CDLL:
    """Load the library itself. No radio's driver is loaded, and no radio is looked for."""
    try:
        return ctypes.CDLL(_FILE)
    except OSError as error:
        raise InputError(
            "`driver: soapy` needs SoapySDR 0.8; run `sudo apt install libsoapysdr0.8`, "
            "with your radio's module, such as soapysdr-module-rtlsdr"
        ) from error


class Sdr:
    """One receive channel of a radio. Nothing here can transmit."""

    def __init__(self, settings: SoapyKeys) -> None:
        self._library, self._channel, self._stream = load_library(), c_size_t(settings.channel), c_void_p()
        self._device = c_void_p(self._function("makeStrArgs", c_void_p)(settings.address.encode()))
        if not self._device:
            remedy = "check that the radio is plugged in and free, and that its SoapySDR module is installed"
            raise DeviceError(f"cannot open {settings.address}: {self._last_error()}; {remedy}")
        self._settings = settings
        self._samples = np.empty(max(settings.average, _BLOCK_SAMPLES), np.complex64)
        self._band: slice | np.ndarray = slice(None)

    def start(self) -> None:
        wanted = self._settings
        if wanted.channel >= (channels := self._call("getNumChannels", _RX, result=c_size_t)):
            raise DeviceError(f"the radio has {channels} receive channel(s), counted from 0; check `channel`")
        if wanted.antenna is not None:
            self._set("Antenna", wanted.antenna.encode())
        self._set("SampleRate", wanted.sample_rate_hz)
        rate_hz = self._get("SampleRate")
        if not abs(rate_hz / wanted.sample_rate_hz - 1) <= _RATE_TOLERANCE:
            raise DeviceError(
                f"the radio takes {rate_hz:g} samples a second, not {wanted.sample_rate_hz:g}; "
                "set `sample_rate_hz` to a rate that it has"
            )
        tuning_hz = wanted.frequency_hz - OFFSET_SHARE * rate_hz
        # Some modules report back any request, and some crash on one, so the range comes first.
        count = c_size_t()
        ranges = self._call("getFrequencyRange", _RX, self._channel, byref(count), result=POINTER(c_double))
        bands_hz = [ranges[3 * at : 3 * at + 2] for at in range(count.value)]  # each is lowest, highest, step
        if in_range := not bands_hz or any(low <= tuning_hz <= high for low, high in bands_hz):
            self._set("Frequency", tuning_hz, None)
        tuned_hz = self._get("Frequency")
        if not (in_range and abs(tuned_hz - tuning_hz) <= _TUNING_TOLERANCE * rate_hz):
            raise DeviceError(
                f"the radio cannot tune to {tuning_hz:.10g} Hz; `frequency_hz` must be within its range, "
                "so behind a mixer, give the frequency that reaches the radio"
            )
        self._fix_gain()
        if wanted.bandwidth_hz is not None:
            away_hz = np.fft.fftfreq(wanted.average, 1 / rate_hz) - (wanted.frequency_hz - tuned_hz)
            self._band = np.abs(away_hz) <= wanted.bandwidth_hz / 2
        layout = _RX, b"CF32", byref(self._channel), c_size_t(1), None
        self._stream = c_void_p(self._call("setupStream", *layout, result=c_void_p))
        if not self._stream or self._call("activateStream", self._stream, 0, c_longlong(), c_size_t()):
            raise DeviceError(f"the radio does not stream: {self._last_error()}; check that it is free")
        self._require_agc_off()

    def read(self) -> float:
        """Return the mean power, in dB from full scale, of samples that were taken after this call."""
        deadline = monotonic() + self._settings.timeout_s
        self._drain(deadline)
        # The buffer that was being filled when the beam changed arrives only now.
        for done in range(0, self._settings.discard, _BLOCK_SAMPLES):
            self._fill(min(self._settings.discard - done, _BLOCK_SAMPLES), deadline)
        self._fill(self._settings.average, deadline)
        samples = self._samples[: self._settings.average]
        if np.mean(np.maximum(abs(samples.real), abs(samples.imag)) > _FULL_SCALE) > _CLIPPED_SHARE:
            _say(WARNING, "the samples reach full scale, which flattens the best beams; lower `gain_db`")
        # The window keeps a tone's power within two bins of it, and a spur's out of the band.
        window = np.hanning(len(samples))
        spectrum = np.fft.fft((samples - samples.mean()) * window)[self._band]
        power = np.sum(np.abs(spectrum) ** 2) / (len(samples) * np.sum(window**2))
        return 10 * math.log10(power) if power > 0 else math.nan

    def _fix_gain(self) -> None:
        try:
            self._set("GainMode", False)
        except DeviceError:
            # A radio that has no automatic gain control may refuse to hear of it.
            self._require_agc_off()
        if (gain_db := self._settings.gain_db) is not None:
            self._set("Gain", gain_db)
            if abs((set_db := self._get("Gain")) - gain_db) > _GAIN_TOLERANCE_DB:
                _say(WARNING, f"the radio's gain is {set_db:g} dB, not the {gain_db:g} of `gain_db`")

    def _require_agc_off(self) -> None:
        if self._get("GainMode", c_bool):
            raise DeviceError(
                "the radio's automatic gain control (AGC) stays on, so every beam would read alike; "
                "turn it off with an argument in `address`, or use another radio"
            )

    def _drain(self, deadline: float) -> None:
        """Read until the queue is empty. Some modules never say so, but then deliver only in real time."""
        for _ in range(_QUEUE_SAMPLES // _WINDOW_SAMPLES):
            drained, began = 0, monotonic()
            while drained < _WINDOW_SAMPLES:
                if (count := self._read(0, _BLOCK_SAMPLES, deadline, wait=False)) in (_TIMEOUT, 0):
                    return
                drained += max(count, 0)
            if monotonic() - began > _LIVE_SHARE * drained / self._settings.sample_rate_hz:
                return

    def _fill(self, wanted: int, deadline: float) -> None:
        filled = 0
        while filled < wanted:
            filled += max(self._read(filled, wanted - filled, deadline, wait=True), 0)

    def _read(self, start: int, count: int, deadline: float, wait: bool) -> int:
        """Return how many samples came, or a passing error."""
        left_s = deadline - monotonic()
        if left_s <= 0:
            raise DeviceError(
                f"the radio sent too few samples for a reading in {self._settings.timeout_s:g} s; check that "
                "it is plugged in, or suit `sample_rate_hz`, `discard` and `timeout_s` to each other"
            )
        buffer = byref(c_void_p(self._samples[start:].ctypes.data)), c_size_t(count)
        flags, time_ns, timeout_us = byref(c_int()), byref(c_longlong()), c_long(round(left_s * wait * 1e6))
        result: int = self._call("readStream", self._stream, *buffer, flags, time_ns, timeout_us)
        if result < 0 and result not in (_TIMEOUT, _CORRUPTION, _OVERFLOW):
            cause = self._last_error() or f"error {result}"
            raise DeviceError(f"the stream of samples failed: {cause}; check that the radio is plugged in")
        return result

    def close(self) -> None:
        if self._stream:
            self._call("deactivateStream", self._stream, 0, c_longlong())
            self._call("closeStream", self._stream)
        self._call("unmake")

    def _call(self, name: str, *arguments: object, result: Any = c_int) -> Any:
        return self._function(name, result)(self._device, *arguments)

    def _function(self, name: str, result: Any) -> Any:
        return ctypes.CFUNCTYPE(result)((f"SoapySDRDevice_{name}", self._library))

    def _last_error(self) -> str:
        return " ".join(self._function("lastError", c_char_p)().decode(errors="replace").split())

    def _set(self, setting: str, *values: object) -> None:
        """A driver that lacks a setter succeeds and does nothing, so `_get` what matters."""
        arguments = (c_double(value) if isinstance(value, float) else value for value in values)
        if self._call(f"set{setting}", _RX, self._channel, *arguments):
            raise DeviceError(f"the radio refused set{setting}: {self._last_error()}; check the meter's keys")

    def _get(self, setting: str, result: Any = c_double) -> float:
        return float(self._call(f"get{setting}", _RX, self._channel, result=result))


def _say(kind: str, text: object) -> None:
    """The radio's driver prints here too, and may have left a line unfinished."""
    print(f"\n{kind}: {text}")


def main() -> None:
    settings = msgspec.json.decode(sys.argv[1], type=SoapyKeys)
    with ExitStack() as stack, suppress(EOFError):
        while True:
            command = input(PROMPT)
            try:
                if command == "start":
                    meter = stack.enter_context(closing(Sdr(settings)))
                    meter.start()
                    _say("start", "done")
                else:
                    _say("read", meter.read())
            except BeamctlError as error:
                _say(ERROR, error)
