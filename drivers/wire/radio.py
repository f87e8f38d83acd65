"""A radio behind the wire protocol: batches, reconnection, and closing from any thread."""

import threading
from collections.abc import Callable, Sequence
from time import monotonic, sleep
from typing import TypeVar

from drivers.codebook import Codebook
from drivers.errors import DeviceError
from drivers.limits import MAX_WIRE_BATCH
from drivers.validation import ReadingValidator
from drivers.wire.session import ConnectionSettings, NoReplyError, Refused, Session

_REOPEN_PAUSE_S = 0.1  # short beside the second or so that a replugged port takes to appear
_CLOSE_WAIT_S = 0.5  # a request in progress sees `close` within `WAIT_S`, so this is for a busy host
_Beams = TypeVar("_Beams")
_Reply = TypeVar("_Reply")


class WireRadio:
    """A `Radio`. After an error it stays usable: the next call connects again."""

    def __init__(self, connection: ConnectionSettings, min_db: float, max_db: float) -> None:
        self._connection = connection
        self._lock = threading.Lock()
        self._closed = False
        self._earlier_retries = 0
        session = Session(connection, self._is_closed)
        self._session: Session | None = session
        self.info = info = session.info
        self.codebook: Codebook = getattr(Codebook, info.layout)(info.beams)
        self.max_batch = min(info.batch, MAX_WIRE_BATCH)
        self.unit = info.unit
        self.floor_db = info.floor_db
        self.dwell_s = info.dwell_s
        self.round_trip_s = session.round_trip_s
        self._validator = ReadingValidator(connection.address, info.beams, min_db, max_db)

    @property
    def retries(self) -> int:
        """How many requests were sent again, over all connections."""
        session = self._session
        return self._earlier_retries + (session.retried if session else 0)

    @property
    def absurd_readings(self) -> int:
        return self._validator.absurd

    @property
    def reading_fault(self) -> str | None:
        return self._validator.fault

    def measure(self, beams: Sequence[int]) -> list[float]:
        if len(beams) == 1:
            return [self._validator.clean(beams[0], self._request(Session.probe, beams[0]))]
        readings: list[float] = []
        for start in range(0, len(beams), self.max_batch):
            readings += self._request(Session.measure, beams[start : start + self.max_batch])
        return list(map(self._validator.clean, beams, readings))

    def select(self, beam: int) -> None:
        self._request(Session.select, beam)

    def close(self) -> None:
        """Release the connection. A request that is under way ends with `DeviceError`, and releases it."""
        self._closed = True
        # The wait is bounded because a signal handler may have interrupted the lock's own holder.
        if self._lock.acquire(timeout=_CLOSE_WAIT_S):
            try:
                self._disconnect()
            finally:
                self._lock.release()

    def _is_closed(self) -> bool:
        return self._closed

    def _request(self, ask: Callable[[Session, _Beams], _Reply], beams: _Beams) -> _Reply:
        with self._lock:
            try:
                if self._session is not None:
                    try:
                        return ask(self._session, beams)
                    except (Refused, NoReplyError):
                        raise
                    except DeviceError as error:
                        session = self._recover(error)
                        self._earlier_retries += 1
                        return ask(session, beams)
                return ask(self._reconnect(), beams)
            except NoReplyError:
                self._disconnect()
                raise
            finally:
                if self._closed:
                    self._disconnect()

    def _recover(self, error: DeviceError) -> Session:
        """Connect again after `error`, giving a replugged or restarted radio as long as the retries take."""
        self._disconnect()
        deadline = monotonic() + self._connection.retries * self._connection.timeout_s
        while not self._closed and monotonic() < deadline:
            try:
                return self._reconnect()
            except Refused:
                raise
            except DeviceError:
                sleep(_REOPEN_PAUSE_S)
        raise error

    def _reconnect(self) -> Session:
        address = self._connection.address
        if self._closed:
            raise DeviceError(f"{address} is closed")
        session = Session(self._connection, self._is_closed)
        was, now = self.info, session.info
        same = (now.beams, now.layout, now.unit) == (was.beams, was.layout, was.unit)
        if not same or now.batch < self.max_batch:
            session.close()
            raise Refused(
                f"{address} came back as another radio ({now.beams} {now.layout} beams in {now.unit}, "
                f"batch={now.batch}); check what is plugged in, and open it again"
            )
        self._session = session
        return session

    def _disconnect(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            self._earlier_retries += session.retried
            session.close()
