"""`driver: remote`: a steerer or meter that `beamctl share` serves on another host."""

import os
import secrets
import socket
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from threading import Event, Thread, current_thread
from time import monotonic
from typing import Any

from msgspec import Struct

from drivers.codebook import Beam
from drivers.errors import DeviceError, InputError
from drivers.rig.interfaces import Instrument
from drivers.rig.readings import ReadingKeys
from drivers.rig.remote_description import BUSY, LEASE_S, MAX_DESCRIPTION_BYTES, NO_LEASE, read_description
from drivers.rig.section import Section, Timeout, shared_keys
from drivers.rig.waits import CancellableWaits, CancelledError, Unanswered
from drivers.transport.zmq_socket import endpoint_of
from drivers.units import CONVERSIONS
from drivers.wire.client import Client
from drivers.wire.codec import parse_readings
from drivers.wire.keys import client_options
from drivers.wire.session import ConnectionSettings, Refused, Session
from drivers.wire.zmq_transport import ZmqTransport

_RETRIES = 2
_RENEW_S = LEASE_S / 6
_SLOW_S = 0.02  # a steering this slow takes the array off its beam for a good part of each round


class RemoteKeys(Struct):
    address: str | None = None
    server_key: Path | None = None
    key: Path | None = None
    timeout_s: Timeout = 1.0


KEYS = {"steerer": (RemoteKeys,), "meter": (RemoteKeys, ReadingKeys)}


def identity(section: Section) -> str:
    if set(section.overrides.values()) - {"none", "optional"}:
        raise section.error("its beams come from the other host; give a codebook or calibration there")
    with section.at("address"):
        if (address := section.keys(RemoteKeys).address) is None:
            raise InputError("`address` is missing; give the first line that `beamctl share` prints")
        return endpoint_of(address, lambda name: section.path("address", Path(name)))


def build(sections: Sequence[Section], waits: CancellableWaits) -> tuple["Lease", list[Any]]:
    first, keys = sections[0], shared_keys(sections, RemoteKeys)
    if len({section.role for section in sections}) < len(sections):
        raise sections[-1].error("a shared rig has one steerer and one meter; share another", "address")
    with first.at("key"):
        files = (file and first.path("key", file) for file in (keys.server_key, keys.key))
        transport = partial(ZmqTransport, identity(first), client_options(*files))
    lease = Lease(ConnectionSettings(str(keys.address), transport, keys.timeout_s, _RETRIES, 0.0), waits)
    kinds = {"steerer": RemoteSteerer, "meter": RemoteMeter}
    lease.instruments = [kinds[section.role](lease) for section in sections]
    return lease, lease.instruments


class Lease:
    """The connection to a shared rig. While this holds the rig's lease, a thread keeps renewing it."""

    def __init__(self, settings: ConnectionSettings, waits: CancellableWaits) -> None:
        self.address, self._settings, self._waits = settings.address, settings, waits
        self.instruments: list[Any] = []
        self.beam: int | None = None
        """What the far steerer was last told, to tell it again if the lease has to be taken anew."""
        self._token = secrets.token_hex(8).encode()
        self._client: Client | None = None
        self._renewer: Thread | None = None
        self._ending = Event()

    @property
    def is_open(self) -> bool:
        return self._client is not None

    @property
    def retries(self) -> int:
        return self._client.retries if self._client else 0

    def open(self) -> None:
        self._client = Client(self._settings, self._while_waiting)
        word = b""
        try:
            while len(word) < MAX_DESCRIPTION_BYTES and (part := self._exchange(b"DESCRIBE %d" % len(word))):
                word += part[0]
            self.description, self._checksum = read_description(word), zlib.crc32(word)
            for instrument in self.instruments:
                instrument.learn(self._client.round_trip_s)
        except (Refused, ValueError) as error:
            remedy = "run the same version of `beamctl share` there"
            raise DeviceError(f"{self.address} does not describe a rig ({error}); {remedy}") from error

    def take(self) -> None:
        """Have the far rig started, unless this has done so."""
        if self._renewer is None:
            self._renewer = Thread(target=self._renew, name="rig lease", daemon=True)
            self._renewer.start()
            self._take()

    def ask(self, verb: bytes, argument: bytes = b"") -> list[bytes]:
        """Send a request that needs the lease. After a split that ended the lease, take it again."""
        request = b"%b %b %b" % (verb, self._token, argument)
        try:
            return self._exchange(request)
        except Refused as error:
            if not str(error).endswith(NO_LEASE.decode()):
                raise
        self._take()
        return self._exchange(request)

    def release(self) -> None:
        """Have the far rig stopped, and wait to hear that it was."""
        self._ending.set()
        try:
            self._exchange(b"RELEASE " + self._token)
        except CancelledError:
            cause = f"{self.address} did not confirm it; if `beamctl share` runs there, it stops within 10 s"
            raise Unanswered(cause, "check the network") from None

    def close(self) -> None:
        if self._client is not None:
            if self._renewer is not None and not self._ending.is_set():
                with suppress(DeviceError):  # the lease then runs out
                    self.release()
            self._client.close()

    def _take(self) -> None:
        holder = f"process {os.getpid()} on {socket.gethostname()}".encode("ascii", "replace")
        self._exchange(b"LEASE %b %d %b" % (self._token, self._checksum, holder))
        if self.beam is not None:
            self._exchange(b"STEER %b %d" % (self._token, self.beam))

    def _exchange(self, request: bytes) -> list[bytes]:
        assert self._client is not None
        while (words := self._client.request(Session.ask, request)) == [BUSY]:
            self._while_waiting()
        return words

    def _renew(self) -> None:
        # A failure shows at the next probe. Renewing never starts a rig, so a late copy of it can do no harm.
        while not self._ending.wait(_RENEW_S):
            with suppress(DeviceError, CancelledError):
                self._exchange(b"RENEW " + self._token)

    def _while_waiting(self) -> None:
        waits = self._waits
        is_stopping = waits.stopping and current_thread() is not self._renewer
        if monotonic() > waits.stop_by or (waits.called_off and not is_stopping):
            raise CancelledError


class _RemoteInstrument(Instrument):
    def __init__(self, lease: Lease) -> None:
        self._lease = lease

    def start(self) -> None:
        self._lease.take()


class RemoteSteerer(_RemoteInstrument):
    def learn(self, round_trip_s: float) -> None:
        far = self._lease.description
        if far.beams is None:
            raise DeviceError(f"{self._lease.address} shares no steerer; check the address")
        self.codebook, self.uncalibrated = far.codebook(), far.uncalibrated
        self._steering_s = round_trip_s
        if far.is_slow or round_trip_s > _SLOW_S:
            self.travel_s = lambda from_id, to_id: 0.0 if from_id == to_id else self._steering_s

    def steer(self, beam: Beam) -> None:
        began, moves, self._lease.beam = monotonic(), beam.id != self._lease.beam, None
        self._lease.ask(b"STEER", b"%d" % beam.id)
        self._lease.beam = beam.id
        if moves:
            self._steering_s += (monotonic() - began - self._steering_s) / 8

    def stop_steps(self) -> Sequence[Callable[[], object]]:
        return [self._lease.release]


class RemoteMeter(_RemoteInstrument):
    _numbers = count()

    def learn(self, round_trip_s: float) -> None:
        far = self._lease.description
        if far.unit not in CONVERSIONS:
            raise DeviceError(f"{self._lease.address} shares no meter; check the address")
        self.unit, self.floor_db = far.unit, far.floor_db

    def read(self) -> float:
        # Its number keeps a reading from being answered by an earlier one that was given up.
        if (readings := parse_readings(self._lease.ask(b"READ", b"%d" % next(self._numbers)), 1)) is None:
            raise DeviceError(f"{self._lease.address} answers with no reading; check its version of beamctl")
        return readings[0]
