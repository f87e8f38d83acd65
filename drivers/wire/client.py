"""The client: an INFO handshake, then numbered requests with retries. A lost connection is made again."""

import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic, sleep
from typing import Any

from msgspec import MsgspecError

from drivers.errors import DeviceError
from drivers.limits import MAX_WIRE_LINE_BYTES
from drivers.wire import codec
from drivers.wire.codec import MAX_SEQUENCE, Info, parse_plain_number, printable
from drivers.wire.line_transport import LineTransport
from drivers.wire.retry_timeouts import RetryTimeouts

_FIRST_INFO_WAIT_S = 0.25  # a request and its reply take 0.1 s at 9,600 baud; the wait doubles from here
_INFO_REPLIES = 3  # the first follows an idle spell and is slow, so two more time the round trip
_MAX_INFO_TRIES = 16  # where half of all exchanges fail, three replies still come 499 times in 500
_REOPEN_PAUSE_S = 0.1  # short beside the second or so that a replugged port takes to appear
_CLOSE_WAIT_S = 0.5  # a request in progress sees `close` within `WAIT_S`, so this is for a busy host


@dataclass(frozen=True)
class ConnectionSettings:
    """How to reach a radio, and how long to wait for it."""

    address: str
    open_channel: Callable[[], LineTransport]
    timeout_s: float
    retries: int
    boot_s: float


class Refused(DeviceError):
    """The radio answers, but not as asked, and connecting again would not help."""


class NoReplyError(DeviceError):
    """No try of a request got a reply in time."""


class Client:
    """For any thread. `while_waiting` is called often during every wait, and may end it by raising."""

    _transport: LineTransport

    def __init__(
        self, connection: ConnectionSettings, while_waiting: Callable[[], None] = lambda: None
    ) -> None:
        self.address, self._connection, self._while_waiting = connection.address, connection, while_waiting
        self._lock = threading.Lock()
        self._closed = self._connected = False
        self.retries = 0
        # A reply to an earlier program's request may still be on its way, so we do not start where it did.
        self._sequence = int.from_bytes(os.urandom(2))
        self.info, self.round_trip_s = self._connect()

    def close(self) -> None:
        """Release the connection. A request that is under way ends with `DeviceError`, and releases it."""
        self._closed = True
        # The wait is bounded because a signal handler may have interrupted the lock's own holder.
        if self._lock.acquire(timeout=_CLOSE_WAIT_S):
            try:
                self._disconnect()
            finally:
                self._lock.release()

    def request(self, command: bytes, beams: int = 0, final: bool = False) -> list[Any]:
        """Return the readings of a command that measures `beams`, or else the words after `OK`.

        A server whose lines are never damaged is not asked again after an `ERR`, which is then `final`.
        """
        with self._lock:
            try:
                if not self._connected:
                    self._reconnect()
                try:
                    return self._ask(command, beams, final)
                except (Refused, NoReplyError):
                    raise
                except DeviceError as error:
                    self._recover(error)
                    self.retries += 1
                    return self._ask(command, beams, final)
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

    def _recover(self, error: DeviceError) -> None:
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

    def _connect(self) -> tuple[Info, float]:
        self._check_open()
        self._transport, self._connected = self._connection.open_channel(), True
        self._stray, self._late, self._plain = b"", False, False
        self._overdue: set[bytes] = set()
        try:
            info, round_trip_s = self._handshake()
        except BaseException:
            self._disconnect()
            raise
        self._crc = info.crc
        self._timeouts = RetryTimeouts(
            self._connection.timeout_s, self._connection.retries, round_trip_s, info
        )
        return info, round_trip_s

    def _reconnect(self) -> None:
        was, now = self.info, self._connect()[0]
        same = all(getattr(now, key) == getattr(was, key) for key in ("beams", "layout", "unit", "stations"))
        if not same or now.batch < was.usable_batch:
            self._disconnect()
            raise Refused(
                f"{self.address} came back as another radio ({now.beams} {now.layout} beams in {now.unit}, "
                f"batch={now.batch}); check what is plugged in, and open it again"
            )

    def _disconnect(self) -> None:
        if self._connected:
            self._connected = False
            self._transport.close()

    def _send(self, command: bytes, crc: bool) -> bytes:
        """Send a command under a new number, and return any line that comes back at once."""
        self._sequence = (self._sequence + 1) & MAX_SEQUENCE
        self._number = b"%d" % self._sequence
        line = self._number + b" " + command
        return self._transport.exchange(codec.seal(line) if crc else line)

    def _ask(self, command: bytes, beams: int, final: bool) -> list[Any]:
        sent, line = monotonic(), self._send(command, self._crc)
        if beams == 1 and self._plain:
            # The usual reply to one probe. Beside a fast transport, the general way would cost a tenth more.
            number, _, reading = line.partition(b" OK ")
            if number == self._number and len(line) < MAX_WIRE_LINE_BYTES:
                try:
                    return [parse_plain_number(reading)]
                except MsgspecError:
                    pass
        timeouts, count = self._timeouts, beams * (self.info.stations or 1)
        attempt, silent_s = 0, 0.0
        last_answer: list[bytes] = []
        while True:
            wait_s = timeouts.wait_s(attempt, beams or 1)
            answer = self._await(sent + wait_s, self._crc, line)
            if answer and answer[1] == b"OK":
                reply = codec.parse_readings(answer[2:], count) if beams else answer[2:]
                if reply is not None:
                    self._learn(attempt, beams, monotonic() - sent)
                    return reply
            attempt += 1
            if answer is None:
                silent_s += wait_s
            # A damaged request is refused too; with a CRC, perhaps many times in the same words.
            refused = answer and answer[1] == b"ERR" and (final or answer[1:] == last_answer[1:])
            if (refused and not self._crc) or timeouts.is_spent(attempt, silent_s, beams or 1):
                raise self._failure(command.split()[0] if final else command, count, attempt, answer)
            last_answer = answer or last_answer
            self.retries += 1
            sent, line = monotonic(), self._send(command, self._crc)

    def _learn(self, attempt: int, count: int, took_s: float) -> None:
        if attempt:
            self._timeouts.lossy = not self._late
            self._late = False
        if count:
            self._timeouts.learn(count, took_s)
            self._plain = not (self._crc or self._timeouts.lossy or self.info.stations)

    def _await(self, deadline: float, crc: bool, line: bytes) -> list[bytes] | None:
        """Return the words of the last request's reply; no words if it is damaged; None if none comes."""
        while True:
            words = line.split()
            if len(words) > 1 and words[1] in (b"OK", b"ERR"):
                if words[0] == self._number:
                    self._overdue.clear()
                    self._stray = b""
                    if len(line.rstrip()) > MAX_WIRE_LINE_BYTES:
                        return []
                    if crc:
                        return words[:-1] if codec.unseal(line) else []
                    return words
                if words[0] in self._overdue:
                    # The radio is working through our earlier tries, so this one's turn is still to come.
                    self._overdue.remove(words[0])
                    self._late = True
                    deadline = max(deadline, monotonic() + self._connection.timeout_s)
                else:
                    self._stray = line
            elif words:
                self._stray = line
            self._check_open()
            if monotonic() >= deadline:
                self._overdue.add(self._number)
                return None
            line = self._transport.receive()

    def _handshake(self) -> tuple[Info, float]:
        """Return the radio's INFO and the shortest time that it took.

        No CRC protects INFO, not even its `crc=1`, so it is believed only once two replies agree.
        A silent radio is given up after one full try that began when it must have booted.
        """
        connection = self._connection
        wait_s = min(_FIRST_INFO_WAIT_S, connection.timeout_s)
        # A radio that needs no time to boot may still lose a line or two.
        booted = monotonic() + max(connection.boot_s, 2 * wait_s)
        heard: list[Info | str] = []
        times_s: list[float] = []
        sealed = False
        tries = 0
        while tries < _MAX_INFO_TRIES:
            sent = monotonic()
            if heard:
                deadline = sent + wait_s
            elif sent < booted:
                deadline = min(sent + wait_s, booted)
            else:
                deadline = sent + connection.timeout_s
            reply = self._ask_info(sealed, deadline)
            if reply is not None:
                times_s.append(monotonic() - sent)
                heard.append(reply)
            elif not heard and sent >= booted:
                raise self._silence("INFO")
            else:
                wait_s = min(2 * wait_s, connection.timeout_s)
            agreed = [info for info in heard if isinstance(info, Info) and heard.count(info) > 1]
            if agreed and len(heard) >= _INFO_REPLIES:
                self._late = False
                return agreed[-1], min(times_s)
            if not isinstance(reply, Info):
                # Some firmware wants a CRC even on INFO once it has answered one.
                sealed = not sealed and any(isinstance(info, Info) and info.crc for info in heard)
            tries += bool(heard)
        faults = [fault for fault in heard if isinstance(fault, str)]
        if faults:
            fault = max(faults, key=faults.count)
            raise DeviceError(f"{self.address}: its reply to INFO {fault}; check its firmware")
        raise DeviceError(f"{self.address}: no two replies to INFO agree; check the cable and the baud rate")

    def _ask_info(self, sealed: bool, deadline: float) -> Info | str | None:
        """Return the radio's INFO, or what is wrong with it, or None if there is no reply."""
        words = self._await(deadline, False, self._send(b"INFO", sealed))
        if words is None:
            return None
        if not words:
            return f"is over {MAX_WIRE_LINE_BYTES} bytes"
        if words[1] == b"ERR":
            return f"is {printable(b' '.join(words[1:]))}"
        try:
            return codec.parse_info(words[2:])
        except ValueError as error:
            return str(error)

    def _failure(self, command: bytes, count: int, tries: int, answer: list[bytes] | None) -> DeviceError:
        address, request = self.address, printable(command, 30)
        if answer is None:
            return self._silence(f"{request} in {tries} {'try' if tries == 1 else 'tries'}")
        if not answer:
            return DeviceError(
                f"{address}: the replies to {request} have a wrong CRC or are too long; "
                "check the cable, the baud rate and the firmware"
            )
        said = printable(b" ".join(answer[2:]), codec.REASON_CHARACTERS if answer[1] == b"ERR" else 80)
        if answer[1] == b"ERR":
            return Refused(f"{address} refuses {request}: {said or 'it gives no reason'}")
        return DeviceError(
            f"{address} answers {request} with '{said}', not {count} reading{'s' * (count > 1)}; "
            "check its firmware"
        )

    def _silence(self, request: str) -> NoReplyError:
        instead = f"it sends '{printable(self._stray.strip(), 40)}' instead; " if self._stray else ""
        if self._late:
            reason = f"its replies come too late; raise timeout= above {self._connection.timeout_s:g} s"
        elif self._stray.split()[1:2] in ([b"OK"], [b"ERR"]):
            reason = f"{instead}a reply must start with the request's number, which goes up to {MAX_SEQUENCE}"
        else:
            reason = instead + self._transport.why_silent()
        return NoReplyError(f"{self.address} does not answer {request}: {reason}")
