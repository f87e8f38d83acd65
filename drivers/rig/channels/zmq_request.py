"""Commands to a ZeroMQ REP socket: one message each way."""

from collections.abc import Sequence
from contextlib import suppress

import zmq
from zmq.utils.monitor import parse_monitor_message

from drivers.errors import DeviceError
from drivers.limits import MAX_RIG_REPLY_BYTES
from drivers.rig.channels.request import Request, text_lines
from drivers.rig.waits import CancellableWaits
from drivers.rig.zmq_waits import await_peer, watch
from drivers.transport.zmq_socket import Socket, new_socket


class ZmqChannel:
    """A socket whose server has left is given up, so no command queues up for a server that comes back.

    ZeroMQ's IMMEDIATE option would do that too, but it drops the last reply of a server that then exits.
    """

    def __init__(self, endpoint: str, terminator: str, waits: CancellableWaits) -> None:
        self._endpoint = endpoint
        self._terminator = terminator
        self._waits = waits
        self._socket: Socket
        self._events: Socket
        self.is_open = False

    def open(self) -> None:
        # RELAXED lets a request follow one that timed out, and CORRELATE drops that one's late reply.
        self._socket = new_socket(
            zmq.REQ, MAX_RIG_REPLY_BYTES, req_relaxed=1, req_correlate=1, ipv6="[" in self._endpoint
        )
        self._events = watch(self._socket, zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
        self.is_open = True
        try:
            self._socket.connect(self._endpoint)
            await_peer(self._events, zmq.POLLIN, self._endpoint, "a REP socket", self._waits)
            if parse_monitor_message(self._events.recv_multipart())["event"] == zmq.EVENT_DISCONNECTED:
                raise DeviceError(f"{self._endpoint} hung up; check that a REP socket is at the other end")
        except zmq.ZMQError as error:
            self.close()
            raise DeviceError(f"cannot use {self._endpoint}: {error.strerror}; check the address") from error
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._socket.disable_monitor()
            self._events.close(linger=0)
            self._socket.close()

    def ask(self, request: Request) -> Sequence[str]:
        if not self.is_open or self._events.poll(0):
            self.close()
            self.open()
        try:
            self._socket.send(f"{request.text}{self._terminator}".encode(), zmq.NOBLOCK)
            for slice_s in self._waits.slices(request.timeout_s):
                has_left = self._events.poll(0)
                if self._socket.poll(round(slice_s * 1e3)):
                    with suppress(zmq.Again):  # what arrived was the reply to an earlier request
                        return text_lines(b"\n".join(self._socket.recv_multipart(zmq.NOBLOCK)))
                if has_left:
                    self.close()
                    raise DeviceError(
                        f"lost {self._endpoint} before the reply to {request}; check that its server runs"
                    )
        except zmq.ZMQError as error:
            raise DeviceError(f"lost {self._endpoint} ({error}); check that its server runs") from error
        raise request.unanswered(f"check the server at {self._endpoint}, or raise `timeout_s`")
