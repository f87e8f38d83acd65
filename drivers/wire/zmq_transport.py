"""Lines over ZeroMQ."""

import zmq

from drivers.errors import DeviceError
from drivers.limits import MAX_WIRE_MESSAGE_BYTES
from drivers.transport.zmq_socket import connect_socket, why_absent
from drivers.wire.line_transport import WAIT_S

_MORE = int(zmq.SNDMORE)
# These skip pyzmq's Python wrapper, which costs as much as encoding the request.
send_frame = zmq.backend.Socket.send
receive_frame = zmq.backend.Socket.recv


class ZmqTransport:
    """A DEALER that writes REQ's envelope.

    A REQ socket is stuck after one timeout, and cannot wait for the reply once it has taken an echo.
    """

    def __init__(self, endpoint: str, curve: dict[str, bytes]) -> None:
        self._endpoint = endpoint
        self._encrypted = bool(curve)
        wait_ms = round(WAIT_S * 1e3)
        self._socket = connect_socket(
            zmq.DEALER, endpoint, MAX_WIRE_MESSAGE_BYTES, rcvtimeo=wait_ms, sndtimeo=wait_ms, **curve
        )

    def exchange(self, line: bytes | None) -> bytes:
        socket = self._socket
        try:
            if line is not None:
                send_frame(socket, b"", _MORE)
                send_frame(socket, line)
            # The first frame is the envelope's empty one.
            reply: bytes = receive_frame(socket) or receive_frame(socket)
        except zmq.Again:
            return b""  # With no peer to take it, a line is lost like any other.
        except zmq.ZMQError as error:
            raise DeviceError(f"lost {self._endpoint} ({error}); check that its server runs") from error
        return reply

    def receive(self) -> bytes:
        return self.exchange(None)

    def why_silent(self) -> str:
        if reason := why_absent(self._endpoint):
            return reason
        if self._encrypted:
            return "something listens there; check server_key, and that the server allows this client's key"
        return (
            "something listens there, but it has hung, is no radio, or wants CURVE keys (server_key and key)"
        )

    def close(self) -> None:
        self._socket.close()
