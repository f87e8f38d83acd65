"""Commands to a ZeroMQ REP socket: one message each way."""

from collections.abc import Sequence

import zmq

from drivers.errors import DeviceError
from drivers.limits import MAX_RIG_REPLY_BYTES
from drivers.rig.channels.request import Request, text_lines
from drivers.rig.waits import CancellableWaits
from drivers.rig.zmq_waits import await_peer, is_ready
from drivers.transport.zmq_socket import Socket, connect_socket, why_absent


class ZmqChannel:
    def __init__(self, endpoint: str, terminator: str, waits: CancellableWaits) -> None:
        self._endpoint = endpoint
        self._terminator = terminator
        self._waits = waits
        self._socket: Socket
        self.is_open = False

    def open(self) -> None:
        # RELAXED lets a request follow one that timed out, and CORRELATE drops that one's late reply.
        # IMMEDIATE keeps commands from queueing up for a server that is away.
        self._socket = connect_socket(
            zmq.REQ, self._endpoint, MAX_RIG_REPLY_BYTES, req_relaxed=1, req_correlate=1, immediate=1
        )
        await_peer(self._socket, zmq.POLLOUT, self._endpoint, "a REP socket", self._waits)
        self.is_open = True

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._socket.close()

    def ask(self, request: Request) -> Sequence[str]:
        message = f"{request.text}{self._terminator}".encode()
        try:
            if is_ready(self._socket, zmq.POLLOUT, request.timeout_s, self._waits):
                self._socket.send(message, zmq.NOBLOCK)
                for slice_s in self._waits.slices(request.timeout_s):
                    if self._socket.poll(round(slice_s * 1e3)) and (reply := self._receive()) is not None:
                        return text_lines(reply)
                    if not self._socket.poll(0, zmq.POLLIN | zmq.POLLOUT):
                        # The connection has gone, and no new one will bring this reply.
                        raise DeviceError(
                            f"lost {self._endpoint} before the reply to {request}; check that its server runs"
                        )
        except zmq.ZMQError as error:
            raise DeviceError(f"lost {self._endpoint} ({error}); check that its server runs") from error
        absent = None if self._waits.stopping else why_absent(self._endpoint)
        raise request.unanswered(absent or f"check the server at {self._endpoint}, or raise `timeout_s`")

    def _receive(self) -> bytes | None:
        try:
            return b"\n".join(self._socket.recv_multipart(zmq.NOBLOCK))
        except zmq.Again:
            # What had arrived was the reply to an earlier request.
            return None
