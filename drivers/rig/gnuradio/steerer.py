"""A steerer that sends PMT messages to a GNU Radio ZeroMQ PULL or SUB message source."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import zmq
from msgspec import Struct

from drivers.codebook import Beam
from drivers.errors import DeviceError
from drivers.limits import MAX_RIG_REPLY_BYTES
from drivers.rig.beams import Beams
from drivers.rig.gnuradio import pmt
from drivers.rig.section import Section
from drivers.rig.waits import CONNECT_TIMEOUT_S, CancellableWaits
from drivers.rig.zmq_waits import await_peer, is_ready
from drivers.transport.zmq_socket import Socket, connect_socket, new_socket

Message = str | tuple[str, str] | dict[str, str]

_SUBSCRIBE = b"\x01"
# Messages are not acknowledged, so closing has to give the last ones time to leave.
_LINGER_S = 0.1


class MessageKeys(Struct):
    address: str
    message: Message = "{id}"
    start_message: Message | None = None
    stop_message: Message | None = None


class MessagePort:
    """A socket that refuses to send into the void, as ZeroMQ would while the flowgraph is away."""

    def __init__(self, endpoint: str, publish: bool, bind: bool, waits: CancellableWaits) -> None:
        self._endpoint, self._publish, self._bind, self._waits = endpoint, publish, bind, waits
        self._socket: Socket
        self._subscribed = False
        self.is_open = False

    def open(self) -> None:
        # Unlike PUB, XPUB tells when a subscriber has joined; what is sent before that is lost.
        kind, joined = (zmq.XPUB, zmq.POLLIN) if self._publish else (zmq.PUSH, zmq.POLLOUT)
        if self._bind:
            self._socket = new_socket(kind, MAX_RIG_REPLY_BYTES, ipv6="[" in self._endpoint)
            try:
                self._socket.bind(self._endpoint.replace("//localhost:", "//127.0.0.1:"))
            except zmq.ZMQError as error:
                self._socket.close()
                raise DeviceError(
                    f"cannot bind {self._endpoint}: {error.strerror}; only one end may bind (see `bind`)"
                ) from error
        else:
            self._socket = connect_socket(kind, self._endpoint, MAX_RIG_REPLY_BYTES, immediate=1)
        source = (
            f"a running ZMQ {'SUB' if self._publish else 'PULL'} Message Source (see `socket` and `bind`)"
        )
        await_peer(self._socket, joined, self._endpoint, source, self._waits)
        self.is_open = True

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._socket.close(linger=round(_LINGER_S * 1e3))
            self._waits.sleep(_LINGER_S)

    def send(self, message: bytes) -> None:
        try:
            if self._has_peer():
                self._socket.send(message, zmq.NOBLOCK)
                return
        except zmq.Again:
            pass
        raise DeviceError(f"the flowgraph has left {self._endpoint}; check that it still runs")

    def _has_peer(self) -> bool:
        if not self._publish:
            return is_ready(self._socket, zmq.POLLOUT, CONNECT_TIMEOUT_S, self._waits)
        while is_ready(self._socket, zmq.POLLIN, 0.0 if self._subscribed else CONNECT_TIMEOUT_S, self._waits):
            self._subscribed = self._socket.recv().startswith(_SUBSCRIBE)
        return self._subscribed


class GnuRadioSteerer:
    def __init__(self, section: Section, port: MessagePort) -> None:
        self._keys, self._port, self._template = section.keys(MessageKeys), port, cache(section.template)
        with section.at("message"):
            for beam in section.derived(Beams).trial_beams():
                self._serialised(self._keys.message, beam)
        section.require_beam_field("message")
        self._on_start = self._fixed(section, "start_message")
        self._on_stop = self._fixed(section, "stop_message")

    def start(self) -> None:
        for message in self._on_start:
            self._port.send(message)

    def stop_steps(self) -> Sequence[Callable[[], object]]:
        return [partial(self._port.send, message) for message in self._on_stop]

    def steer(self, beam: Beam) -> None:
        self._port.send(self._serialised(self._keys.message, beam))

    def _fixed(self, section: Section, key: str) -> list[bytes]:
        with section.at(key):
            return [self._serialised(message, None)] if (message := getattr(self._keys, key)) else []

    def _serialised(self, message: Message, beam: Beam | None) -> bytes:
        def value(text: str) -> pmt.Value:
            return self._template(text).typed(beam)

        if isinstance(message, dict):
            return pmt.encode({key: value(text) for key, text in message.items()})
        return pmt.encode(
            value(message) if isinstance(message, str) else (value(message[0]), value(message[1]))
        )
