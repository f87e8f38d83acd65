"""SoapySDR 0.8's C interface, through ctypes: its Python module cannot be installed into a venv."""

import ctypes
from ctypes import POINTER, byref, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any

from drivers.errors import DeviceError, InputError

TIMEOUT, CORRUPTION, OVERFLOW = -1, -3, -4  # from SoapySDR/Errors.h

_FILE = "libSoapySDR.so.0.8"
_RX = 1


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

    def __init__(self, arguments: str, channel: int) -> None:
        self._library, self._channel, self._stream = load_library(), c_size_t(channel), c_void_p()
        self._device = c_void_p(self._function("makeStrArgs", c_void_p)(arguments.encode()))
        if not self._device:
            raise DeviceError(
                f"cannot open {arguments}: {self._last_error()}; check that the radio is plugged in "
                "and free, and that its SoapySDR module is installed"
            )
        self.channels = int(self._call("getNumChannels", _RX, result=c_size_t))

    def set(self, setting: str, *values: object) -> None:
        """A driver that lacks a setter succeeds and does nothing, so `get` what matters."""
        arguments = (c_double(value) if isinstance(value, float) else value for value in values)
        if self._call(f"set{setting}", _RX, self._channel, *arguments):
            raise DeviceError(f"the radio refused set{setting}: {self._last_error()}; check the meter's keys")

    def get(self, setting: str, result: Any = c_double) -> float:
        return float(self._call(f"get{setting}", _RX, self._channel, result=result))

    def bands_hz(self) -> list[tuple[float, float]]:
        """Return the ranges that the radio says it can tune to, if it says."""
        count = c_size_t()
        ranges = self._call("getFrequencyRange", _RX, self._channel, byref(count), result=POINTER(c_double))
        return [(ranges[3 * at], ranges[3 * at + 1]) for at in range(count.value)]  # lowest, highest, step

    def start(self) -> None:
        layout = _RX, b"CF32", byref(self._channel), c_size_t(1), None
        self._stream = c_void_p(self._call("setupStream", *layout, result=c_void_p))
        if not self._stream or self._call("activateStream", self._stream, 0, c_longlong(), c_size_t()):
            raise DeviceError(f"the radio does not stream: {self._last_error()}; check that it is free")

    def read(self, address: int, count: int, timeout_s: float) -> int:
        """Put up to `count` complex floats at `address`. Return how many, or a passing error."""
        buffer, outputs = (byref(c_void_p(address)), c_size_t(count)), (byref(c_int()), byref(c_longlong()))
        result: int = self._call(
            "readStream", self._stream, *buffer, *outputs, c_long(round(timeout_s * 1e6))
        )
        if result < 0 and result not in (TIMEOUT, CORRUPTION, OVERFLOW):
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
