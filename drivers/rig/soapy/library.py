"""SoapySDR 0.8's C interface, through ctypes: its Python module cannot be installed into a venv."""

import ctypes
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any

from drivers.errors import DeviceError, InputError

TIMEOUT, CORRUPTION, OVERFLOW = -1, -3, -4  # from SoapySDR/Errors.h

_FILE = "libSoapySDR.so.0.8"
_RX = 1
_CHANNEL = (c_int, c_size_t)
# For each SoapySDRDevice_ function: its result, and its arguments after the device.
_SIGNATURES: dict[str, tuple[Any, tuple[Any, ...]]] = {
    "getNumChannels": (c_size_t, (c_int,)),
    "setAntenna": (c_int, (*_CHANNEL, c_char_p)),
    "setSampleRate": (c_int, (*_CHANNEL, c_double)),
    "getSampleRate": (c_double, _CHANNEL),
    "setFrequency": (c_int, (*_CHANNEL, c_double, c_void_p)),
    "getFrequency": (c_double, _CHANNEL),
    "getFrequencyRange": (POINTER(c_double), (*_CHANNEL, POINTER(c_size_t))),
    "setGainMode": (c_int, (*_CHANNEL, c_bool)),
    "getGainMode": (c_bool, _CHANNEL),
    "setGain": (c_int, (*_CHANNEL, c_double)),
    "getGain": (c_double, _CHANNEL),
    "setupStream": (c_void_p, (c_int, c_char_p, POINTER(c_size_t), c_size_t, c_void_p)),
    "activateStream": (c_int, (c_void_p, c_int, c_longlong, c_size_t)),
    "readStream": (
        c_int,
        (c_void_p, POINTER(c_void_p), c_size_t, POINTER(c_int), POINTER(c_longlong), c_long),
    ),
    "deactivateStream": (c_int, (c_void_p, c_int, c_longlong)),
    "closeStream": (c_int, (c_void_p,)),
    "unmake": (c_int, ()),
}


def load_library() -> ctypes.CDLL:
    """Load the library itself. No radio's driver is loaded, and no radio is looked for."""
    try:
        library = ctypes.CDLL(_FILE)
    except OSError as error:
        raise InputError(
            "`driver: soapy` needs SoapySDR 0.8; run `sudo apt install libsoapysdr0.8`, "
            "with your radio's module, such as soapysdr-module-rtlsdr"
        ) from error
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(library, f"SoapySDRDevice_{name}")
        function.restype, function.argtypes = result, (c_void_p, *arguments)
    library.SoapySDRDevice_makeStrArgs.restype = c_void_p
    library.SoapySDRDevice_makeStrArgs.argtypes = (c_char_p,)
    library.SoapySDRDevice_lastError.restype = c_char_p
    library.SoapySDRDevice_lastError.argtypes = ()
    return library


class Sdr:
    """One receive channel of a radio. Nothing here can transmit."""

    def __init__(self, arguments: str, channel: int) -> None:
        self._library = load_library()
        self._channel = channel
        self._stream = None
        self._device = self._library.SoapySDRDevice_makeStrArgs(arguments.encode())
        if not self._device:
            raise DeviceError(
                f"cannot open {arguments}: {self._last_error()}; check that the radio is plugged in "
                "and free, and that its SoapySDR module is installed"
            )
        self.channels = int(self._call("getNumChannels", _RX))

    def set(self, setting: str, *values: object) -> None:
        """A driver that lacks a setter succeeds and does nothing, so `get` what matters."""
        if self._call(f"set{setting}", _RX, self._channel, *values):
            raise DeviceError(f"the radio refused set{setting}: {self._last_error()}; check the meter's keys")

    def get(self, setting: str) -> float:
        return float(self._call(f"get{setting}", _RX, self._channel))

    def bands_hz(self) -> list[tuple[float, float]]:
        """Return the ranges that the radio says it can tune to, if it says."""
        count = c_size_t()
        ranges = self._call("getFrequencyRange", _RX, self._channel, count)  # each is lowest, highest, step
        return [(ranges[3 * index], ranges[3 * index + 1]) for index in range(count.value)]

    def start(self) -> None:
        self._stream = self._call("setupStream", _RX, b"CF32", c_size_t(self._channel), 1, None)
        if not self._stream or self._call("activateStream", self._stream, 0, 0, 0):
            raise DeviceError(f"the radio does not stream: {self._last_error()}; check that it is free")

    def read(self, address: int, count: int, timeout_s: float) -> int:
        """Put up to `count` complex floats at `address`. Return how many, or a passing error."""
        arguments = c_void_p(address), count, c_int(), c_longlong(), round(timeout_s * 1e6)
        result: int = self._call("readStream", self._stream, *arguments)
        if result < 0 and result not in (TIMEOUT, CORRUPTION, OVERFLOW):
            cause = self._last_error() or f"error {result}"
            raise DeviceError(f"the stream of samples failed: {cause}; check that the radio is plugged in")
        return result

    def close(self) -> None:
        if self._stream:
            self._call("deactivateStream", self._stream, 0, 0)
            self._call("closeStream", self._stream)
        self._call("unmake")

    def _call(self, name: str, *arguments: object) -> Any:
        return getattr(self._library, f"SoapySDRDevice_{name}")(self._device, *arguments)

    def _last_error(self) -> str:
        return " ".join(self._library.SoapySDRDevice_lastError().decode(errors="replace").split())
