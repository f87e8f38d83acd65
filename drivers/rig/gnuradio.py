"""`driver: gnuradio`: the ZeroMQ blocks of a flowgraph. It imports nothing of GNU Radio."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Annotated, Literal

import numpy as np
import zmq
from msgspec import Meta, Struct

from drivers.errors import DeviceError
from drivers.limits import MAX_RIG_SAMPLE_MESSAGE_BYTES
from drivers.rig import pmt, waits
from drivers.rig.channels.zmq_peer import ZmqPeer, is_ready
from drivers.rig.meter import Meter, ReadingKeys, Unit
from drivers.rig.section import Section, Timeout, shared_keys
from drivers.rig.steerer import BeamKeys, Steerer
from drivers.rig.template import Fields
from drivers.transport.zmq_socket import Socket, connect_socket, endpoint_of, is_loopback, why_absent
from drivers.units import CONVERSIONS

Message = str | tuple[str, str] | dict[str, str]

_SUBSCRIBE = b"\x01"
# Messages are not acknowledged, so closing has to give the last ones time to leave.
_LINGER_S = 0.1
# A running average in single precision can fall a little below zero; a power cannot fall this far.
_ROUNDING = 1e-3


class SinkKeys(Struct):
    """`socket` is beamctl's end. `key` is that of a PUB sink."""

    address: str
    samples: Literal["float", "complex"]
    socket: Literal["sub", "pull"] = "sub"
    unit: Unit = "linear"
    key: str = ""
    discard: Annotated[int, Meta(ge=0)] = 32_768  # twice the floats that one of GNU Radio's buffers holds
    average: Annotated[int, Meta(ge=1)] = 1_024  # the mean power of so much noise spreads by 0.14 dB
    timeout_s: Timeout = 5.0  # enough for those samples from 10,000 a second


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


KEYS = {"steerer": (PortKeys, MessageKeys, BeamKeys), "meter": (SinkKeys, ReadingKeys)}


def identity(section: Section) -> str:
    # A meter connects anew for each reading, so those that read one sink share nothing.
    return _endpoint(section) if section.role == "steerer" else f"{section.name} at {_endpoint(section)}"


def build(sections: Sequence[Section]) -> tuple[ZmqPeer, Sequence[Meter | Steerer]]:
    if sections[0].role == "meter":
        return (meter := GnuRadioMeter(sections[0], _endpoint(sections[0]))), [meter]
    port = MessagePort(sections, _endpoint(sections[0]))
    return port, [GnuRadioSteerer(section, port) for section in sections]


def _endpoint(section: Section) -> str:
    keys = section.keys(MessageKeys) if section.role == "steerer" else section.keys(SinkKeys)
    with section.at("address"):
        return endpoint_of(keys.address.strip(), partial(section.path, "address"))


class MessagePort(ZmqPeer):
    """A socket that refuses to send into the void, as ZeroMQ would while the flowgraph is away."""

    def __init__(self, sections: Sequence[Section], endpoint: str) -> None:
        keys = shared_keys(sections, PortKeys)
        if keys.bind and not (keys.allow_remote or is_loopback(endpoint)):
            cause = f"binding {endpoint} lets any host take the beam messages"
            raise sections[0].error(f"{cause}; bind 127.0.0.1, or set `allow_remote: true`", "address")
        self.address = endpoint.replace("//localhost:", "//127.0.0.1:") if keys.bind else endpoint
        self._publish, self._bind, self._subscribed = keys.socket == "pub", keys.bind, False

    def open(self) -> None:
        # Unlike PUB, XPUB tells when a subscriber has joined; what is sent before that is lost.
        kind, source = (zmq.XPUB, "SUB") if self._publish else (zmq.PUSH, "PULL")
        wanted = f"a running ZMQ {source} Message Source (see `socket` and `bind`)"
        self.meet(kind, wanted, self._bind, immediate=1, linger=round(_LINGER_S * 1e3))

    def close(self) -> None:
        linger_s = _LINGER_S * self.is_open
        super().close()
        waits.sleep(linger_s)

    def send(self, message: bytes) -> None:
        patience_s = waits.CONNECT_TIMEOUT_S
        while self._publish and is_ready(self.socket, zmq.POLLIN, 0.0 if self._subscribed else patience_s):
            self._subscribed = self.socket.recv().startswith(_SUBSCRIBE)
        if self._subscribed if self._publish else is_ready(self.socket, zmq.POLLOUT, patience_s):
            with suppress(zmq.Again):
                self.socket.send(message, zmq.NOBLOCK)
                return
        raise DeviceError(f"the flowgraph has left {self.address}; check that it still runs")


class GnuRadioSteerer(Steerer):
    def __init__(self, section: Section, port: MessagePort) -> None:
        super().__init__(section)
        self._keys, self._port, self._template = section.keys(MessageKeys), port, cache(section.template)
        with section.at("message"):
            for beam in self.trial_beams():
                self._serialised(self._keys.message, beam)
        self.start_steps, self.stop_steps = self._steps("start_message"), self._steps("stop_message")
        self.learn_fields("message")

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


class GnuRadioMeter(Meter, ZmqPeer):
    """It reads the mean power of samples that a PUB or PUSH sink took after the beam was set.

    Draining a socket leaves stale samples in the sender's queue and in the kernel, which follow at once.
    So each reading makes a new connection, which has no backlog anywhere, and then throws away `discard`
    samples for those that were still in the flowgraph's own buffers. A PUSH sink that nobody reads stalls
    its flowgraph, so between readings `socket` drains it.
    """

    def __init__(self, section: Section, endpoint: str) -> None:
        super().__init__(section)
        self.address, self._keys = endpoint, (keys := section.keys(SinkKeys))
        self._in_db = CONVERSIONS[keys.unit].db_per_decade is None
        self._is_complex = keys.samples == "complex"
        if self._in_db and self._is_complex:
            raise section.error("I/Q samples are linear; remove `unit`, or give mW and an `offset_db`")
        # I and Q are amplitudes, but a reading is their mean power.
        self.unit = "linear" if self._is_complex and keys.unit == "amplitude" else keys.unit
        self._kind, sink = (zmq.PULL, "PUSH") if keys.socket == "pull" else (zmq.SUB, "PUB")
        self._sink = f"a ZMQ {sink} Sink (see `socket`)"
        if keys.socket == "pull":
            section.refuse_keys(["key"], "a PUSH Sink")

    def open(self) -> None:
        # Samples may begin to flow only once the steerer has started, so a handshake has to be enough.
        self.meet(self._kind, self._sink, conflate=1, maxmsgsize=MAX_RIG_SAMPLE_MESSAGE_BYTES)

    def read(self) -> float:
        self.socket.disconnect(self.address)
        try:
            with connect_socket(self._kind, self.address, MAX_RIG_SAMPLE_MESSAGE_BYTES) as socket:
                if self._kind == zmq.SUB:
                    socket.subscribe(self._keys.key.encode())
                mean = self._mean_power(socket)
        finally:
            self.socket.connect(self.address)
        with np.errstate(divide="ignore"):
            return float(10 * np.log10(mean)) if self._in_db else mean

    def _mean_power(self, socket: Socket) -> float:
        discard, average = self._keys.discard, self._keys.average
        received, total = 0, 0.0
        for slice_s in waits.slices(self._keys.timeout_s):
            if not socket.poll(round(slice_s * 1e3)):
                continue
            samples = self._samples(socket.recv_multipart()[-1])
            total += self._total_power(samples[max(discard - received, 0) : discard + average - received])
            received += len(samples)
            if received >= discard + average:
                return total / average
        if received:
            remedy = "lower `discard` or `average` to suit the sample rate, or raise `timeout_s`"
        else:
            remedy = why_absent(self.address) or f"check `key`, and that the flowgraph feeds {self._sink}"
        raise DeviceError(
            f"{self.address} sent {received} of the {discard + average} samples of a reading "
            f"in {self._keys.timeout_s:g} s; {remedy}"
        )

    def _samples(self, message: bytes) -> np.ndarray:
        item = np.complex64 if self._is_complex else np.float32
        try:
            return np.frombuffer(memoryview(message)[pmt.samples_start(message) :], item)
        except pmt.PmtError as error:
            raise DeviceError(f"bad stream tags from {self.address}: {error}; turn off Pass Tags") from error
        except ValueError as error:
            cause = f"{self.address} sent a message that is no whole number of {item.__name__} samples"
            raise DeviceError(f"{cause}; set `samples` to the sink's type") from error

    def _total_power(self, samples: np.ndarray) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            values = samples.view(np.float32).astype(np.float64)
            if self._is_complex:
                return float(np.square(values).sum())
            if self._in_db:
                return float((10 ** (values / 10)).sum())
            if values.min(initial=0.0) < -_ROUNDING:
                raise DeviceError(
                    f"{self.address} sent a power of {values.min():.3g}; "
                    "for samples in dB set `unit: dB`, and for I/Q `samples: complex`"
                )
            return float(values.sum())
