"""A meter on a GNU Radio ZeroMQ PUB or PUSH sink: the mean power of samples taken after the beam was set.

Draining a socket leaves stale samples in the sender's queue and in the kernel, which follow at once.
So each reading makes a new connection, which has no backlog anywhere, and then throws away `discard`
samples for those that were still in the flowgraph's own buffers.
"""

from typing import Annotated, Literal

import numpy as np
import zmq
from msgspec import Meta, Struct

from drivers.errors import DeviceError
from drivers.limits import MAX_RIG_SAMPLE_MESSAGE_BYTES
from drivers.rig import waits
from drivers.rig.channels.zmq_peer import ZmqPeer
from drivers.rig.gnuradio.pmt import PmtError, samples_start
from drivers.rig.meter import Meter, Unit
from drivers.rig.section import Section, Timeout
from drivers.transport.zmq_socket import Socket, connect_socket, why_absent
from drivers.units import CONVERSIONS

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


class GnuRadioMeter(Meter, ZmqPeer):
    """A PUSH sink that nobody reads stalls its flowgraph, so between readings `socket` drains it."""

    def __init__(self, section: Section, endpoint: str) -> None:
        super().__init__(section)
        self.address, self._keys = endpoint, (keys := section.keys(SinkKeys))
        self._in_db, self._is_complex = (
            CONVERSIONS[keys.unit].db_per_decade is None,
            keys.samples == "complex",
        )
        if self._in_db and self._is_complex:
            raise section.error(
                "I/Q samples are linear; remove `unit`, or give mW and an `offset_db`", "unit"
            )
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
            return np.frombuffer(memoryview(message)[samples_start(message) :], item)
        except PmtError as error:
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
