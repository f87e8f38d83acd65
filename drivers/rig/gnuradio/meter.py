"""A meter on a GNU Radio ZeroMQ PUB or PUSH sink: the mean power of samples taken after the beam was set.

Draining a socket leaves stale samples in the sender's queue and in the kernel, which follow at once.
So each reading makes a new connection, which has no backlog anywhere, and then throws away `discard`
samples for those that were still in the flowgraph's own buffers.
"""

from typing import Annotated, Literal

import numpy as np
import zmq
from msgspec import Meta, Struct
from numpy.typing import NDArray

from drivers.errors import DeviceError
from drivers.limits import MAX_RIG_SAMPLE_MESSAGE_BYTES
from drivers.rig.gnuradio.pmt import PmtError, samples_start
from drivers.rig.interfaces import Meter
from drivers.rig.readings import Unit
from drivers.rig.section import Timeout
from drivers.rig.waits import CancellableWaits
from drivers.rig.zmq_waits import await_peer, watch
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


class GnuRadioMeter(Meter):
    """Both the meter and its connection."""

    def __init__(self, endpoint: str, keys: SinkKeys, waits: CancellableWaits) -> None:
        self._endpoint, self._keys, self._waits = endpoint, keys, waits
        self.unit, self.in_db = keys.unit, CONVERSIONS[keys.unit].db_per_decade is None
        self._pulls, self._is_complex = keys.socket == "pull", keys.samples == "complex"
        if self._is_complex and self.unit == "amplitude":
            self.unit = "linear"  # I and Q are amplitudes, but a reading is their mean power
        self._sink = f"a ZMQ {'PUSH' if self._pulls else 'PUB'} Sink (see `socket`)"
        self._drain: Socket | None = None
        self.is_open = False

    def open(self) -> None:
        # Samples may begin to flow only once the steerer has started, so a handshake has to be enough.
        with self._connect(conflate=1) as socket:
            socket.disconnect(self._endpoint)
            monitor = watch(socket, zmq.EVENT_HANDSHAKE_SUCCEEDED)
            try:
                socket.connect(self._endpoint)
                await_peer(monitor, zmq.POLLIN, self._endpoint, self._sink, self._waits)
            finally:
                socket.disable_monitor()
                monitor.close(linger=0)
        self._keep_flowing()
        self.is_open = True

    def close(self) -> None:
        if self._drain is not None:
            self._drain.close()

    def read(self) -> float:
        self.close()
        try:
            with self._connect() as socket:
                mean = self._mean_power(socket)
        finally:
            self._keep_flowing()
        with np.errstate(divide="ignore"):
            return float(10 * np.log10(mean)) if self.in_db else mean

    def _connect(self, **options: int) -> Socket:
        kind = zmq.PULL if self._pulls else zmq.SUB
        socket = connect_socket(kind, self._endpoint, MAX_RIG_SAMPLE_MESSAGE_BYTES, **options)
        if kind == zmq.SUB and not options:
            socket.subscribe(self._keys.key.encode())
        return socket

    def _keep_flowing(self) -> None:
        """A PUSH sink that nobody reads stalls its flowgraph. A conflating socket takes all and keeps one."""
        if self._pulls:
            self._drain = self._connect(conflate=1)

    def _mean_power(self, socket: Socket) -> float:
        discard, average = self._keys.discard, self._keys.average
        received, total = 0, 0.0
        for slice_s in self._waits.slices(self._keys.timeout_s):
            if not socket.poll(round(slice_s * 1e3)):
                continue
            samples = self._samples(socket.recv_multipart()[-1])
            if received + len(samples) > discard:
                counted = samples[max(discard - received, 0) : discard + average - received]
                total += self._total_power(counted)
            received += len(samples)
            if received >= discard + average:
                return total / average
        if received:
            remedy = "lower `discard` or `average` to suit the sample rate, or raise `timeout_s`"
        else:
            remedy = why_absent(self._endpoint) or f"check `key`, and that the flowgraph feeds {self._sink}"
        raise DeviceError(
            f"{self._endpoint} sent {received} of the {discard + average} samples of a reading "
            f"in {self._keys.timeout_s:g} s; {remedy}"
        )

    def _samples(self, message: bytes) -> NDArray[np.float32 | np.complex64]:
        item = np.complex64 if self._is_complex else np.float32
        try:
            return np.frombuffer(memoryview(message)[samples_start(message) :], item)
        except PmtError as error:
            raise DeviceError(
                f"bad stream tags from {self._endpoint}: {error}; turn off Pass Tags"
            ) from error
        except ValueError as error:
            raise DeviceError(
                f"{self._endpoint} sent a message that is no whole number of {item.__name__} samples; "
                "set `samples` to the sink's type"
            ) from error

    def _total_power(self, samples: NDArray[np.float32 | np.complex64]) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            values = samples.view(np.float32).astype(np.float64)
            if self._is_complex:
                return float(np.square(values).sum())
            if self.in_db:
                return float((10 ** (values / 10)).sum())
            if values.min(initial=0.0) < -_ROUNDING:
                raise DeviceError(
                    f"{self._endpoint} sent a power of {values.min():.3g}; "
                    "for samples in dB set `unit: dB`, and for I/Q `samples: complex`"
                )
            return float(values.sum())
