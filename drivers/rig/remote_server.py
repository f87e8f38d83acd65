"""A rig as `beamctl share` serves it: open only while one client holds a lease. See docs/protocol.md."""

import zlib
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Any

from drivers.errors import BeamctlError, DeviceError, InputError, StopError
from drivers.rig.remote_description import (
    BUSY,
    LEASE_S,
    NO_LEASE,
    PIECE_BYTES,
    describe,
    pack_phases,
    read_phases,
)
from drivers.wire import codec

_BUSY_AFTER_S = 0.1
_STOP_AGAIN_S = 5.0
_USAGE = "this is `beamctl share`; name it in a rig file, with `driver: remote`"


@dataclass
class _Lease:
    token: bytes
    holder: str
    opening: Future[Any]
    ends_at: float


class SharedRig:
    """Answers on one thread while the rig works on another, so a lease ends even in the middle of a command.

    `unopened` makes the rig anew for each lease. `report` is told when RF may have come on or gone off.
    """

    def __init__(self, unopened: Callable[[], Any], report: Callable[[str], None]) -> None:
        self._unopened, self._report = unopened, report
        rig = self._read_rig()
        self._info = codec.Info(1, "unordered", dwell_s=_BUSY_AFTER_S)
        self._worker = ThreadPoolExecutor(1, "shared rig")
        self._lease: _Lease | None = None
        self._job: tuple[list[bytes], Future[Any]] | None = None
        """The request whose work has begun, and whose result has not been sent."""
        self._stop_error: BeamctlError | None = None
        self._stop_again_at = 0.0
        # An earlier server that was killed may have left the transmitter on.
        self._stopping = self._worker.submit(self._stop, rig.switch_off)

    def answer(self, line: bytes) -> bytes:
        self.keep_time()
        number, *request = line.split() or [b""]
        if not codec.is_sequence(number):
            return b""
        try:
            return b"%b OK %b" % (number, self._serve(request))
        except (BeamctlError, ValueError) as error:  # the second is a word that is no number, or no phases
            return b"%b %b" % (number, codec.format_refusal(error))

    def keep_time(self) -> None:
        if self._lease is not None and monotonic() > self._lease.ends_at:
            self._end_lease("is no longer heard")
        if self._lease is None and self._stop_error and monotonic() > self._stop_again_at:
            self._stop_again()

    def close(self) -> None:
        self._end_lease("is cut off, as the server ends")
        self._worker.shutdown()
        if isinstance(self._stop_error, StopError):
            raise self._stop_error

    def _serve(self, request: list[bytes]) -> bytes:
        lease = self._lease
        if holds := lease is not None and request[1:2] == [lease.token]:
            lease.ends_at = monotonic() + LEASE_S
        match request:
            case [b"INFO"]:
                return codec.format_info(self._info)
            case [b"DESCRIBE", offset]:
                return self._description[int(offset) :][:PIECE_BYTES]
            case [b"DESCRIBE", offset, name, beam] if getattr(
                end := self._rig.ends.get(name.decode()), "shifters", 0
            ):
                return pack_phases(end.beam_phases(int(beam)))[int(offset) :][:PIECE_BYTES]
            case [b"LEASE", token, checksum, *holder]:
                return self._grant(token, checksum, codec.printable(b" ".join(holder)))
            case [b"RELEASE", _]:
                return self._release() if holds or lease is None else b""
            case [b"RENEW" | b"READ" | b"STEER" | b"PHASES" | b"STORE", *_] if not holds:
                raise DeviceError(NO_LEASE)
            case [b"RENEW", _]:
                return b""
            case [verb, _, name, *words] if holds:
                return self._work(request, self._job_for(verb, name.decode(), words))
        raise InputError(_USAGE)

    def _job_for(self, verb: bytes, name: str, words: list[bytes]) -> Callable[[], float | None]:
        """Only numbers, and names that the rig file gave, pass from a request to an instrument."""
        rig, end = self._rig, self._rig.ends.get(name)

        def settled(select: Callable[[Any], None], choice: object) -> None:
            select(choice)
            rig.settle()

        match verb, *words:
            case b"READ", _ if meter := rig.meters.get(name):
                return partial(meter.call, meter.rss_db, None) if rig.ends else partial(rig.read, None, name)
            case b"STEER", beam if end:
                return partial(settled, end.select, int(beam))
            case b"PHASES", word if end and end.shifters:
                return partial(settled, end.select_phases, read_phases(word))
            case b"STORE", beam, station if end and station.decode() in rig.meters:
                return partial(end.keep, station.decode(), int(beam))
        raise InputError(_USAGE)

    def _grant(self, token: bytes, checksum: bytes, holder: str) -> bytes:
        if self._lease is None:
            rig = self._read_rig()
            if checksum != b"%d" % zlib.crc32(self._description):
                raise DeviceError("its beams or its meter have changed; open the rig again")
            opening = self._worker.submit(rig.open)
            self._lease = _Lease(token, holder, opening, monotonic() + LEASE_S)
            self._report(f"{holder} takes the lease.")
        lease = self._lease
        if lease.token != token:
            raise DeviceError(f"{lease.holder} holds the lease; close that client, or wait for it")
        if not wait([lease.opening], _BUSY_AFTER_S).done:
            return BUSY
        if error := lease.opening.exception():
            self._end_lease(f"could not start the rig ({error})")
            raise error
        return b""

    def _work(self, request: list[bytes], work: Callable[[], float | None]) -> bytes:
        if self._job is None or self._job[0] != request:
            self._job = request, self._worker.submit(work)
        job = self._job[1]
        if not wait([job], _BUSY_AFTER_S).done:
            return BUSY
        self._job = None
        return b"" if job.result() is None else codec.format_reading(job.result())

    def _release(self) -> bytes:
        self._end_lease("has finished")
        if not wait([self._stopping], _BUSY_AFTER_S).done:
            return BUSY
        if self._stop_error:
            raise self._stop_error
        return b""

    def _end_lease(self, reason: str) -> None:
        lease, self._lease, self._job = self._lease, None, None
        if lease is not None:
            self._report(f"{lease.holder} {reason}; stopping the rig.")
            # On this thread, since closing is what ends a command in progress on the other.
            if not lease.opening.cancel():
                self._stop(self._rig.close)

    def _stop_again(self) -> None:
        if self._stopping.done():
            self._stopping = self._worker.submit(self._stop, lambda: self._unopened().switch_off())

    def _stop(self, stop: Callable[[], None]) -> None:
        earlier, self._stop_again_at = self._stop_error, monotonic() + _STOP_AGAIN_S
        try:
            stop()
            self._stop_error = None
        except BeamctlError as error:
            self._stop_error = error
        if bool(earlier) != bool(self._stop_error):
            self._report(str(self._stop_error or "The stop commands have now been carried out."))

    def _read_rig(self) -> Any:
        rig = self._unopened()
        if rig.refusal is not None:
            raise rig.refusal
        self._rig, self._description = rig, describe(rig)
        return rig
