"""SCPI through pyvisa, for instruments on USB, GPIB or VXI-11."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from drivers.errors import DeviceError
from drivers.limits import MAX_RIG_REPLY_BYTES
from drivers.rig.channels.request import Request, text_lines
from drivers.rig.waits import CONNECT_TIMEOUT_S, CancellableWaits, CancelledError, Result

_KEPT_LINES = 64


class VisaChannel:
    """A session in which anything failed is given up, since its next read might return a late reply.

    On USB, GPIB and VXI-11 a new command makes the instrument drop a reply that was not read.
    """

    def __init__(self, name: str, terminator: str, baud: int | None, waits: CancellableWaits) -> None:
        self._name, self._terminator, self._baud, self._waits = name, terminator, baud, waits
        self._resource: Any = None

    @property
    def is_open(self) -> bool:
        return self._resource is not None

    def open(self) -> None:
        def connect() -> Any:
            import pyvisa

            resource: Any = pyvisa.ResourceManager().open_resource(self._name)
            resource.read_termination = "\n"
            if self._baud is not None:
                resource.baud_rate = self._baud
            return resource

        self._resource = self._bounded(connect, 2 * CONNECT_TIMEOUT_S, "opening")

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(Exception):
                resource.close()

    def ask(self, request: Request) -> Sequence[str]:
        resource = self._resource
        if resource is None:
            raise DeviceError("the VISA session was lost; open the rig again")

        def exchange() -> list[str]:
            resource.timeout = request.timeout_s * 1e3
            if waiting := getattr(resource, "bytes_in_buffer", 0):  # a serial port keeps what was not read
                resource.read_bytes(waiting)
            resource.write_raw(f"{request.text}{self._terminator}".encode())
            lines: list[str] = []
            # To read without a query is itself an error in SCPI.
            while not request.is_answered(lines) and self._resource is resource:
                heard = text_lines(resource.read_bytes(MAX_RIG_REPLY_BYTES, break_on_termchar=True))
                lines = lines[-_KEPT_LINES:] + [
                    line for line in heard if request.value is None or line != request.text
                ]
            return lines

        try:
            return self._bounded(exchange, request.timeout_s, str(request))
        except Exception:
            self.close()
            raise

    def _bounded(self, call: Callable[[], Result], timeout_s: float, what: str) -> Result:
        try:
            return self._waits.bounded(call, timeout_s)
        except CancelledError:
            raise
        except Exception as error:  # Backends raise all kinds, plain Exception among them.
            raise DeviceError(
                f"{what} failed on {self._name}: {' '.join(str(error).split())}; "
                "check the instrument, the resource name and `timeout_s`"
            ) from error
