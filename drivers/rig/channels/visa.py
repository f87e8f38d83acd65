"""SCPI through pyvisa, for instruments on USB, GPIB or VXI-11."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from drivers.errors import DeviceError
from drivers.limits import MAX_RIG_REPLY_BYTES
from drivers.rig import waits
from drivers.rig.channels.request import KEPT_LINES, Channel, Request, text_lines


class VisaChannel(Channel):
    """A session in which anything failed is given up, since its next read might return a late reply.

    On USB, GPIB and VXI-11 a new command makes the instrument drop a reply that was not read.
    """

    _resource: Any = None

    def open(self) -> None:
        def connect() -> Any:
            import pyvisa

            resource: Any = pyvisa.ResourceManager().open_resource(self.address.removeprefix("visa:"))
            resource.read_termination = "\n"
            if self.keys.baud is not None:
                resource.baud_rate = self.keys.baud
            return resource

        self._resource, self.is_open = self._bounded(connect, 2 * waits.CONNECT_TIMEOUT_S, "opening"), True

    def close(self) -> None:
        resource, self._resource, self.is_open = self._resource, None, False
        with suppress(Exception):
            resource.close()

    def ask(self, request: Request) -> Sequence[str]:
        if (resource := self._resource) is None:
            raise DeviceError("the VISA session was lost; open the rig again")

        def exchange() -> list[str]:
            resource.timeout = request.timeout_s * 1e3
            if waiting := getattr(resource, "bytes_in_buffer", 0):  # a serial port keeps what was not read
                resource.read_bytes(waiting)
            resource.write_raw(f"{request.text}{self.terminator}".encode())
            echo, lines = request.value and request.text, list[str]()
            # To read without a query is itself an error in SCPI.
            while not request.is_answered(lines) and self._resource is resource:
                heard = text_lines(resource.read_bytes(MAX_RIG_REPLY_BYTES, break_on_termchar=True))
                lines = lines[-KEPT_LINES:] + [line for line in heard if line != echo]
            return lines

        return self._bounded(exchange, request.timeout_s, request)

    def _bounded(self, call: Callable[[], waits.Result], timeout_s: float, what: object) -> waits.Result:
        try:
            return waits.bounded(call, timeout_s)
        except waits.CancelledError:
            self.close()
            raise
        except Exception as error:  # Backends raise all kinds, plain Exception among them.
            self.close()
            cause = f"{what} failed on {self.address}: {' '.join(str(error).split())}"
            raise DeviceError(f"{cause}; check the instrument, the resource name and `timeout_s`") from error
