"""A steerer that sends PMT messages to a GNU Radio ZeroMQ PULL or SUB message source."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Literal

import zmq
from msgspec import Struct

from drivers.errors import DeviceError
from drivers.rig import waits
from drivers.rig.channels.zmq_peer import ZmqPeer, is_ready
from drivers.rig.gnuradio import pmt
from drivers.rig.section import Section, shared_keys
from drivers.rig.steerer import LocalSteerer
from drivers.rig.template import Fields
from drivers.transport.zmq_socket import is_loopback

Message = str | tuple[str, str] | dict[str, str]

_SUBSCRIBE = b"\x01"
# Messages are not acknowledged, so closing has to give the last ones time to leave.
_LINGER_S = 0.1


class MessageKeys(Struct):
    address: str
    message: Message = "{id}"
    start_message: Message | None = None
    stop_message: Message | None = None


class PortKeys(Struct):
    """`socket` is beamctl's end. Steerers that share an address share these."""

    socket: Literal["push", "pub"] = "push"
    bind: bool = False
    allow_remote: bool = False


class MessagePort(ZmqPeer):
    """A socket that refuses to send into the void, as ZeroMQ would while the flowgraph is away."""

    def __init__(self, sections: Sequence[Section], endpoint: str) -> None:
        keys = shared_keys(sections, PortKeys)
        if keys.bind and not (keys.allow_remote or is_loopback(endpoint)):
            remedy = "bind 127.0.0.1, or set `allow_remote: true`"
            raise sections[0].error(
                f"binding {endpoint} lets any host take the beam messages; {remedy}", "address"
            )
        self.address = endpoint.replace("//localhost:", "//127.0.0.1:") if keys.bind else endpoint
        self._publish, self._bind, self._subscribed = keys.socket == "pub", keys.bind, False

    def open(self) -> None:
        # Unlike PUB, XPUB tells when a subscriber has joined; what is sent before that is lost.
        kind, source = (zmq.XPUB, "SUB") if self._publish else (zmq.PUSH, "PULL")
        wanted = f"a running ZMQ {source} Message Source (see `socket` and `bind`)"
        self.meet(kind, wanted, self._bind, immediate=1)
        self.socket.linger = round(_LINGER_S * 1e3)

    def close(self) -> None:
        if self.is_open:
            super().close()
            waits.sleep(_LINGER_S)

    def send(self, message: bytes) -> None:
        patience_s = waits.CONNECT_TIMEOUT_S
        while self._publish and is_ready(self.socket, zmq.POLLIN, 0.0 if self._subscribed else patience_s):
            self._subscribed = self.socket.recv().startswith(_SUBSCRIBE)
        if self._subscribed if self._publish else is_ready(self.socket, zmq.POLLOUT, patience_s):
            with suppress(zmq.Again):
                self.socket.send(message, zmq.NOBLOCK)
                return
        raise DeviceError(f"the flowgraph has left {self.address}; check that it still runs")


class GnuRadioSteerer(LocalSteerer):
    def __init__(self, section: Section, port: MessagePort) -> None:
        super().__init__(section)
        self._keys, self._port, self._template = section.keys(MessageKeys), port, cache(section.template)
        with section.at("message"):
            for beam in self.trial_beams():
                self._serialised(self._keys.message, beam)
        section.require_beam_field("message")
        self._on_start, self.stop_steps = self._steps("start_message"), self._steps("stop_message")
        self.find_shifters()

    def start(self) -> None:
        for step in self._on_start:
            step()

    def steer(self, beam: Fields) -> None:
        self._port.send(self._serialised(self._keys.message, beam))

    def _steps(self, key: str) -> list[partial[None]]:
        with self._section.at(key):
            message = getattr(self._keys, key)
            return [partial(self._port.send, self._serialised(message, None))] if message else []

    def _serialised(self, message: Message, beam: Fields | None) -> bytes:
        if isinstance(message, str):
            return pmt.encode(self._template(message).typed(beam))
        if isinstance(message, dict):
            return pmt.encode({key: self._template(text).typed(beam) for key, text in message.items()})
        return pmt.encode((self._template(message[0]).typed(beam), self._template(message[1]).typed(beam)))
