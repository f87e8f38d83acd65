"""One connection to a radio: the INFO handshake, then numbered requests with deadlines and retries."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import TypeVar

from msgspec import MsgspecError

from drivers.errors import DeviceError
from drivers.limits import MAX_WIRE_LINE_BYTES
from drivers.wire.codec import (
    MAX_SEQUENCE,
    REASON_CHARACTERS,
    Info,
    parse_info,
    parse_plain_number,
    parse_readings,
    printable,
    seal,
    unseal,
)
from drivers.wire.line_transport import LineTransport
from drivers.wire.retry_timeouts import RetryTimeouts

_FIRST_INFO_WAIT_S = 0.25  # a request and its reply take 0.1 s at 9,600 baud; the wait doubles from here
_INFO_REPLIES = 3  # the first follows an idle spell and is slow, so two more time the round trip
_MAX_INFO_TRIES = 16  # where half of all exchanges fail, three replies still come 499 times in 500
_Reply = TypeVar("_Reply")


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


class Session:
    """For one thread at a time. `while_waiting` is called throughout a wait, and may end it by raising."""

    def __init__(self, connection: ConnectionSettings, while_waiting: Callable[[], None]) -> None:
        self._connection = connection
        self._while_waiting = while_waiting
        # A reply to an earlier program's request may still be on its way, so we do not start where it did.
        self._sequence = int.from_bytes(os.urandom(2))
        self._stray = b""
        self._overdue: set[bytes] = set()
        self._late = False
        self._plain = False
        self.retried = 0
        self._transport = connection.open_channel()
        try:
            self.info, self.round_trip_s = self._handshake()
        except BaseException:
            self.close()
            raise
        self._crc = self.info.crc
        self._timeouts = RetryTimeouts(connection.timeout_s, connection.retries, self.round_trip_s, self.info)

    def close(self) -> None:
        self._transport.close()

    def measure(self, beams: Sequence[int]) -> list[float]:
        """Return the readings of one batch."""
        command = b"MEASURE" + b" %d" * len(beams) % tuple(beams)
        return self._readings(command, len(beams), monotonic(), self._send(command, self._crc))

    def probe(self, beam: int) -> float:
        """Return one reading. Beside a fast transport, the general way would cost a tenth more."""
        if not self._plain:
            return self.measure([beam])[0]
        self._sequence = sequence = (self._sequence + 1) & MAX_SEQUENCE
        request = b"%d MEASURE %d" % (sequence, beam)
        line = self._transport.exchange(request)
        number, _, reading = line.partition(b" OK ")
        if number == request.partition(b" ")[0] and len(line) < MAX_WIRE_LINE_BYTES:
            try:
                return parse_plain_number(reading)
            except MsgspecError:
                pass
        return self._readings(b"MEASURE %d" % beam, 1, monotonic(), line)[0]

    def select(self, choice: bytes) -> None:
        """Select a beam; for a radio with stations, `choice` is the beam and the station."""
        command = b"SELECT " + choice
        line = self._send(command, self._crc)
        if self._crc or line != b"%d OK" % self._sequence:
            self._complete(command, 0, monotonic(), line, list)

    def ask(self, command: bytes) -> list[bytes]:
        """Return the words after `OK`, from a server whose lines are never damaged: its `ERR` is final."""
        return self._complete(command, 0, monotonic(), self._send(command, False), list, final=True)

    def _send(self, command: bytes, crc: bool) -> bytes:
        """Send a command under a new number, and return any line that comes back at once."""
        self._sequence = (self._sequence + 1) & MAX_SEQUENCE
        line = b"%d %b" % (self._sequence, command)
        return self._transport.exchange(seal(line) if crc else line)

    def _readings(self, command: bytes, beams: int, sent: float, line: bytes) -> list[float]:
        count = beams * (self.info.stations or 1)
        return self._complete(command, beams, sent, line, partial(parse_readings, count=count))

    def _complete(
        self,
        command: bytes,
        count: int,
        sent: float,
        line: bytes,
        parse: Callable[[list[bytes]], _Reply | None],
        final: bool = False,
    ) -> _Reply:
        """Repeat a command that was sent, and measures `count` beams, until `parse` accepts its reply.

        `line` is the first that came back, if any.
        """
        timeouts = self._timeouts
        attempt, silent_s, beams = 0, 0.0, count or 1
        last_answer: list[bytes] = []
        while True:
            wait_s = timeouts.wait_s(attempt, beams)
            answer = self._await(sent + wait_s, self._crc, line)
            if answer and answer[1] == b"OK" and (reply := parse(answer[2:])) is not None:
                self._learn(attempt, count, monotonic() - sent)
                return reply
            attempt += 1
            if answer is None:
                silent_s += wait_s
            # A damaged request is refused too; with a CRC, perhaps many times in the same words.
            refused = (
                answer and answer[1] == b"ERR" and (final or answer[1:] == last_answer[1:]) and not self._crc
            )
            if refused or timeouts.is_spent(attempt, silent_s, beams):
                raise self._failure(
                    command.split()[0] if final else command,
                    count * (self.info.stations or 1),
                    attempt,
                    answer,
                )
            last_answer = answer or last_answer
            self.retried += 1
            sent, line = monotonic(), self._send(command, self._crc)

    def _learn(self, attempt: int, count: int, took_s: float) -> None:
        if attempt:
            self._timeouts.lossy = not self._late
            self._late = False
        if count:
            self._timeouts.learn(count, took_s)
            self._plain = not (self._crc or self._timeouts.lossy)

    def _await(self, deadline: float, crc: bool, line: bytes) -> list[bytes] | None:
        """Return the words of the last request's reply; no words if it is damaged; None if none comes."""
        number = b"%d" % self._sequence
        while True:
            words = line.split()
            if len(words) > 1 and words[1] in (b"OK", b"ERR"):
                if words[0] == number:
                    self._overdue.clear()
                    self._stray = b""
                    if len(line) > MAX_WIRE_LINE_BYTES and len(line.rstrip()) > MAX_WIRE_LINE_BYTES:
                        return []
                    if crc:
                        return words[:-1] if unseal(line) else []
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
            self._while_waiting()
            if monotonic() >= deadline:
                self._overdue.add(number)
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
            raise DeviceError(f"{connection.address}: its reply to INFO {fault}; check its firmware")
        raise DeviceError(
            f"{connection.address}: no two replies to INFO agree; check the cable and the baud rate"
        )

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
            return parse_info(words[2:])
        except ValueError as error:
            return str(error)

    def _failure(self, command: bytes, count: int, tries: int, answer: list[bytes] | None) -> DeviceError:
        address, request = self._connection.address, printable(command, 30)
        if answer is None:
            return self._silence(f"{request} in {tries} {'try' if tries == 1 else 'tries'}")
        if not answer:
            return DeviceError(
                f"{address}: the replies to {request} have a wrong CRC or are too long; "
                "check the cable, the baud rate and the firmware"
            )
        said = printable(b" ".join(answer[2:]), REASON_CHARACTERS if answer[1] == b"ERR" else 80)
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
        return NoReplyError(f"{self._connection.address} does not answer {request}: {reason}")
