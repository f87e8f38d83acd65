"""`driver: remote`: a steerer or meter that `beamctl share` serves on another host."""

import math
import os
import secrets
import socket
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from time import monotonic
from typing import Any

from msgspec import Struct

from drivers.codebook.radiation import Floats
from drivers.errors import DeviceError, InputError
from drivers.rig import remote_description as protocol
from drivers.rig import waits
from drivers.rig.meter import Meter, ReadingKeys
from drivers.rig.section import Section, Timeout, shared_keys
from drivers.rig.steerer import Steerer
from drivers.rig.template import Fields
from drivers.rig.worker import Connection
from drivers.transport.zmq_socket import endpoint_of
from drivers.wire.client import Client, ConnectionSettings, Refused
from drivers.wire.codec import parse_readings
from drivers.wire.keys import client_options
from drivers.wire.zmq_transport import ZmqTransport

_RETRIES = 2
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


def build(sections: Sequence[Section]) -> tuple["Lease", list[Any]]:
    first, keys = sections[0], shared_keys(sections, RemoteKeys)
    with first.at("key"):
        files = (file and first.path("key", file) for file in (keys.server_key, keys.key))
        transport = partial(ZmqTransport, identity(first), client_options(*files))
    lease = Lease(ConnectionSettings(str(keys.address), transport, keys.timeout_s, _RETRIES, 0.0))
    kinds = {"steerer": RemoteSteerer, "meter": RemoteMeter}
    lease.instruments = [kinds[section.role](section, lease) for section in sections]
    return lease, lease.instruments


def _check_wait() -> None:
    """End the client's wait if the rig is closing, or if it has outlasted the time for stopping."""
    if monotonic() > waits.thread().stop_by or (waits.thread().called_off and not waits.stopping()):
        raise waits.CancelledError


class Lease(Connection):
    """The connection to a shared rig, which runs for as long as this holds its lease."""

    def __init__(self, settings: ConnectionSettings) -> None:
        self.address, self._settings = settings.address, settings
        self.instruments: list[Any] = []
        self.steerings: dict[bytes, tuple[bytes, bytes]] = {}
        """What each far steerer was last told, to tell it again if the lease has to be taken anew."""
        self._token, self._is_taken = secrets.token_hex(8).encode(), False

    def open(self) -> None:
        self._client, self.is_open = Client(self._settings, _check_wait), True
        self.round_trip_s, self._chosen = self._client.round_trip_s, set[tuple[str, str]]()
        try:
            word = self.describe()
            self.description, self._checksum = protocol.read_description(word), zlib.crc32(word)
            for instrument in self.instruments:
                instrument.learn()
        except (Refused, ValueError) as error:
            remedy = "run the same version of `beamctl share` there"
            raise DeviceError(f"{self.address} does not describe a rig ({error}); {remedy}") from error

    def describe(self, what: bytes = b"") -> bytes:
        word = b""
        while len(word) < protocol.MAX_DESCRIPTION_BYTES:
            word += (piece := b"".join(self._exchange(b"DESCRIBE %d %b" % (len(word), what))))
            if len(piece) < protocol.PIECE_BYTES:
                break
        return word

    def choose(self, role: str, name: str, offered: Mapping[str, object]) -> str:
        """Return the far instrument that a section stands for: that of its name, or else the only one."""
        chosen = next(iter(offered)) if len(offered) == 1 else name
        if chosen not in offered or (role, chosen) in self._chosen:
            has = f"it has {', '.join(map(repr, offered))}" if offered else "check the address"
            raise DeviceError(f"{self.address} shares no {role} for `{name}`; {has}")
        self._chosen.add((role, chosen))
        return chosen

    def take(self) -> None:
        """Have the far rig started, with its steerers as they were. It is no harm if it runs already."""
        holder = f"process {os.getpid()} on {socket.gethostname()}".encode("ascii", "replace")
        self._is_taken = True
        self._exchange(b"LEASE %b %d %b" % (self._token, self._checksum, holder))
        for verb, arguments in self.steerings.values():
            self._exchange(b"%b %b %b" % (verb, self._token, arguments))

    def ask(self, verb: bytes, arguments: bytes) -> list[bytes]:
        """Send a request that needs the lease. After a split that ended the lease, take it again."""
        request = b"%b %b %b" % (verb, self._token, arguments)
        try:
            return self._exchange(request)
        except Refused as error:
            if not str(error).endswith(protocol.NO_LEASE):
                raise
        self.take()
        return self._exchange(request)

    def keep_alive(self) -> None:
        # Renewing never starts a rig, so a late copy of it can do no harm.
        if self._is_taken:
            self._exchange(b"RENEW " + self._token)

    def release(self) -> None:
        """Have the far rig stopped, and wait to hear that it was."""
        self._is_taken = False
        try:
            self._exchange(b"RELEASE " + self._token)
        except waits.CancelledError:
            cause = f"{self.address} did not confirm it; if `beamctl share` runs there, it stops within 10 s"
            raise waits.Unanswered(cause, "check the network") from None

    def close(self) -> None:
        if self._is_taken:
            with suppress(DeviceError):  # the lease then runs out
                self.release()
        if self.is_open:
            self.is_open = False
            self._client.close()

    def _exchange(self, request: bytes) -> list[bytes]:
        retries = self._client.retries
        try:
            while (words := self._client.request(request, final=True)) == [protocol.BUSY]:
                _check_wait()
            return words
        finally:
            self.retries += self._client.retries - retries


class RemoteSteerer(Steerer):
    """Its beams and shifters are described by the other host, which also fills in its commands."""

    def __init__(self, section: Section, lease: Lease) -> None:
        self.name, self._lease, self.stop_steps = section.name, lease, [lease.release]

    def learn(self) -> None:
        lease, described = self._lease, self._lease.description
        name = lease.choose("steerer", self.name, described.steerers)
        self._far_name, far = name.encode(), described.steerers[name]
        self.codebook, self.shifters, self._steering_s = far.codebook(), far.shifters, lease.round_trip_s
        if far.is_slow or lease.round_trip_s > _SLOW_S:
            self.travel_s = lambda from_id, to_id: 0.0 if from_id == to_id else self._steering_s

    def start(self) -> None:
        self._lease.take()

    def fields(self, beam_id: int) -> Fields:
        return {"id": self.beam(beam_id).id}

    def steer(self, beam: Fields) -> None:
        verb, word = (b"STEER", b"%d" % beam["id"]) if "id" in beam else (b"PHASES", beam["packed"])
        began, request = monotonic(), (verb, b"%b %b" % (self._far_name, word))
        moves = self._lease.steerings.pop(self._far_name, None) != request
        self._lease.ask(*request)
        self._lease.steerings[self._far_name] = request
        if moves:
            self._steering_s += (monotonic() - began - self._steering_s) / 8

    def store(self, beam: Fields) -> None:
        if beam["station"] in self._lease.description.meters:
            self._lease.ask(b"STORE", b"%b %d %b" % (self._far_name, beam["id"], beam["station"].encode()))

    def select_phases(self, phases_rad: Floats) -> None:
        assert self.shifters is not None
        self.send({"packed": protocol.pack_phases(math.tau * self.shifters.turns(phases_rad))})

    def beam_phases(self, beam_id: int) -> Floats:
        what = b"%b %d" % (self._far_name, self.beam(beam_id).id)
        return protocol.read_phases(self.call(self._lease.describe, what))


class RemoteMeter(Meter):
    _numbers = count()

    def __init__(self, section: Section, lease: Lease) -> None:
        super().__init__(section)
        self._lease = lease

    def learn(self) -> None:
        meters = self._lease.description.meters
        name = self._lease.choose("meter", self.station or self.name, meters)
        self._far_name, (self.unit, floor_db) = name.encode(), meters[name]
        if self.scale.floor_db is None and floor_db is not None:
            self.floor_db = floor_db + self.scale.offset_db

    def start(self) -> None:
        self._lease.take()

    def read(self) -> float:
        # Its number keeps a reading from being answered by an earlier one that was given up.
        words = self._lease.ask(b"READ", b"%b %d" % (self._far_name, next(self._numbers)))
        if (readings := parse_readings(words, 1)) is None:
            raise DeviceError(f"{self._lease.address} answers with no reading; check its version of beamctl")
        return readings[0]
