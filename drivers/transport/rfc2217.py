"""Serial ports behind a terminal server that speaks RFC 2217."""

from contextlib import suppress

from serial import rfc2217

from drivers.errors import DeviceError
from drivers.transport.tcp import why_unreachable

_WAIT_S = 0.02  # how soon a deadline is noticed


class _Port(rfc2217.Serial):
    def _telnet_read_loop(self) -> None:
        """A busy server hangs up while negotiating, which must not print this thread's traceback."""
        with suppress(OSError):
            super()._telnet_read_loop()  # type: ignore[misc]


class Rfc2217Stream:
    """A port behind a terminal server. pyserial renegotiates if the timeout changes, so it stays fixed."""

    def __init__(self, url: str, baud: int) -> None:
        self._url = url
        # Servers acknowledge modem lines only on ports that have them, and we need none.
        options = f"{'&' if '?' in url else '?'}ign_set_control"
        try:
            self._port = _Port(url + options, baud, timeout=_WAIT_S)
        except (ValueError, OSError) as error:
            reason = f"{error}; check that the port is free, and use socket:// if it is served raw"
            if isinstance(error.__context__, OSError):
                reason = why_unreachable(error.__context__)
            raise DeviceError(f"cannot reach {url}: {reason}") from error

    def read(self, timeout_s: float) -> bytes:
        try:
            data = b""
            for _ in range(int(timeout_s / _WAIT_S) + 1 if timeout_s > 0 else 0):
                if data := self._port.read(1):
                    break
            return data + self._port.read(self._port.in_waiting)
        except OSError as error:
            raise self._lost(error) from error

    def write(self, data: bytes, timeout_s: float) -> None:
        """Send `data`, within the limit that pyserial sets on its socket."""
        try:
            self._port.write(data)
        except OSError as error:
            raise self._lost(error) from error

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()

    def _lost(self, error: OSError) -> DeviceError:
        return DeviceError(f"lost {self._url} ({error}); check the terminal server and the port behind it")
