"""ZeroMQ sockets whose peer is known to be there, and commands to a REP socket, one message each way."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import count

import zmq
from zmq.utils.monitor import parse_monitor_message

from drivers.errors import DeviceError
from drivers.limits import MAX_RIG_REPLY_BYTES
from drivers.rig import waits
from drivers.rig.channels.request import Channel, Request, text_lines
from drivers.rig.worker import Connection
from drivers.transport.zmq_socket import Socket, new_socket, why_absent

_monitors = count()


def is_ready(socket: Socket, event: int, timeout_s: float) -> bool:
    return any(socket.poll(round(slice_s * 1e3), event) for slice_s in waits.slices(timeout_s))


class ZmqPeer(Connection):
    address: str
    _has_socket = False

    def meet(self, kind: int, wanted: str, bind: bool = False, leaving: int = 0, **options: int) -> None:
        """Open `socket`, and wait for a `wanted` peer. From then on, `events` gets any event `leaving`."""
        self.close()
        self.socket = new_socket(kind, self.address, MAX_RIG_REPLY_BYTES, **options)
        # The default name is made of a descriptor, which a new socket may get before the old name is free.
        name, greeting = f"inproc://rig-monitor-{next(_monitors)}", zmq.EVENT_HANDSHAKE_SUCCEEDED
        self.events, self._has_socket = self.socket.get_monitor_socket(greeting | leaving, name), True
        try:
            (self.socket.bind if bind else self.socket.connect)(self.address)
        except zmq.ZMQError as error:
            verb, remedy = ("bind", "only one end may (see `bind`)") if bind else ("use", "check the address")
            raise DeviceError(f"cannot {verb} {self.address}: {error.strerror}; {remedy}") from error
        greeted = is_ready(self.events, zmq.POLLIN, waits.CONNECT_TIMEOUT_S)
        if not greeted or parse_monitor_message(self.events.recv_multipart())["event"] != greeting:
            reason = why_absent(self.address) or f"check that {wanted} is at the other end"
            raise DeviceError(f"no answer on {self.address}: {reason}")
        self.is_open = True
        if not leaving:
            self.socket.disable_monitor()

    def close(self) -> None:
        if self._has_socket:
            self.is_open = self._has_socket = False
            self.socket.disable_monitor()
            self.events.close(linger=0)
            self.socket.close()


class ZmqChannel(ZmqPeer, Channel):
    """A socket whose server has left is given up, so no command queues up for a server that comes back.

    ZeroMQ's IMMEDIATE option would do that too, but it drops the last reply of a server that then exits.
    """

    terminator, ends_replies = "", True

    def open(self) -> None:
        # RELAXED lets a request follow one that timed out, and CORRELATE drops that one's late reply.
        self.meet(zmq.REQ, "a REP socket", leaving=zmq.EVENT_DISCONNECTED, req_relaxed=1, req_correlate=1)

    def ask(self, request: Request) -> Sequence[str]:
        if not self.is_open or self.events.poll(0):
            self.open()
        try:
            self.socket.send(f"{request.text}{self.terminator}".encode(), zmq.NOBLOCK)
            for slice_s in waits.slices(request.timeout_s):
                has_left = self.events.poll(0)
                if self.socket.poll(round(slice_s * 1e3)):
                    with suppress(zmq.Again):  # what arrived was the reply to an earlier request
                        return text_lines(b"\n".join(self.socket.recv_multipart(zmq.NOBLOCK)))
                if has_left:
                    self.close()
                    cause = f"lost {self.address} before the reply to {request}"
                    raise DeviceError(f"{cause}; check that its server runs")
        except zmq.ZMQError as error:
            raise DeviceError(f"lost {self.address} ({error}); check that its server runs") from error
        raise request.unanswered(f"check the server at {self.address}, or raise `timeout_s`")
