"""Requests to one address from any thread, over a connection that is made again when it is lost."""

import threading
from collections.abc import Callable
from time import monotonic, sleep
from typing import TypeVar

from drivers.errors import DeviceError
from drivers.wire.session import ConnectionSettings, NoReplyError, Refused, Session

_REOPEN_PAUSE_S = 0.1  # short beside the second or so that a replugged port takes to appear
_CLOSE_WAIT_S = 0.5  # a request in progress sees `close` within `WAIT_S`, so this is for a busy host
_Request = TypeVar("_Request")
_Reply = TypeVar("_Reply")


class Client:
    """`while_waiting` is called often during every wait, and may end it by raising."""

    def __init__(
        self, connection: ConnectionSettings, while_waiting: Callable[[], None] = lambda: None
    ) -> None:
        self.address = connection.address
        self._connection = connection
        self._while_waiting = while_waiting
        self._lock = threading.Lock()
        self._closed = False
        self._earlier_retries = 0
        session = Session(connection, self._check_open)
        self._session: Session | None = session
        self.info, self.round_trip_s = session.info, session.round_trip_s

    @property
    def retries(self) -> int:
        """How many requests were sent again, over all connections."""
        session = self._session
        return self._earlier_retries + (session.retried if session else 0)

    def close(self) -> None:
        """Release the connection. A request that is under way ends with `DeviceError`, and releases it."""
        self._closed = True
        # The wait is bounded because a signal handler may have interrupted the lock's own holder.
        if self._lock.acquire(timeout=_CLOSE_WAIT_S):
            try:
                self._disconnect()
            finally:
                self._lock.release()

    def request(self, ask: Callable[[Session, _Request], _Reply], what: _Request) -> _Reply:
        """Call a method of the present `Session`."""
        with self._lock:
            try:
                if self._session is not None:
                    try:
                        return ask(self._session, what)
                    except (Refused, NoReplyError):
                        raise
                    except DeviceError as error:
                        session = self._recover(error)
                        self._earlier_retries += 1
                        return ask(session, what)
                return ask(self._reconnect(), what)
            except NoReplyError:
                self._disconnect()
                raise
            finally:
                if self._closed:
                    self._disconnect()

    def _check_open(self) -> None:
        if self._closed:
            raise DeviceError(f"{self.address} is closed")
        self._while_waiting()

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
        self._check_open()
        session = Session(self._connection, self._check_open)
        was, now = self.info, session.info
        same = all(getattr(now, key) == getattr(was, key) for key in ("beams", "layout", "unit", "stations"))
        if not same or now.batch < was.usable_batch:
            session.close()
            raise Refused(
                f"{self.address} came back as another radio ({now.beams} {now.layout} beams in {now.unit}, "
                f"batch={now.batch}); check what is plugged in, and open it again"
            )
        self._session = session
        return session

    def _disconnect(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            self._earlier_retries += session.retried
            session.close()
