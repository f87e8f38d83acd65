"""Commands over a byte stream: a serial port, TCP, or a child process.

These devices number nothing, so a reply belongs to a command only by its timing. Hence whatever arrived
before a command is thrown away. And after a timeout, a reply counts only once no further one follows it:
a device answers in order, so the first may be the late one.
"""

import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from time import monotonic
from typing import Generic, TypeVar

from drivers.errors import DeviceError
from drivers.limits import MAX_RIG_REPLY_BYTES
from drivers.rig.channels.request import Request, quoted, text_lines
from drivers.rig.waits import CancellableWaits
from drivers.transport.reader import StreamReader
from drivers.transport.stream import ByteStream

Stream = TypeVar("Stream", bound=ByteStream)

_LINE_END = re.compile(rb"[\r\n]")
_KEPT_LINES = 64  # bounds the memory that a device which never stops printing can take
_WRITE_TIMEOUT_S = 0.5  # half the time for stopping: a write cannot be called off
# For a device to take in commands that it does not acknowledge, before the connection is closed on it.
_LINGER_S = 0.1
# The part of a stop command's time that may go to waiting for the command before it. It is under a third,
# since a stuck shell is waited for twice, before and after its interrupt.
_OVERDUE_SHARE = 0.3
_SLOWER = 1.25  # how much longer than a late reply the one after it may take


@dataclass(frozen=True)
class Framing:
    """`boot_s` is how long the device may take to greet. `byte_s` is the time of one byte on the line.

    A greeting in which the pattern `boot_error` is found fails the first command, before it is sent.
    """

    terminator: str
    prompt: str | None
    boot_s: float
    byte_s: float = 0.0
    boot_error: str | None = None


class StreamChannel(Generic[Stream]):
    def __init__(self, connect: Callable[[], Stream], framing: Framing, waits: CancellableWaits) -> None:
        self._connect = connect
        self._framing = framing
        self._waits = waits
        self._prompt = framing.prompt and re.compile(re.escape(framing.prompt.encode()))
        self._stream: Stream | None = None
        self._reader: StreamReader
        self._overdue: list[tuple[Request, float]] = []
        """The requests whose replies may yet come, each with when it was sent."""
        self._unacknowledged: deque[Request] = deque(maxlen=_KEPT_LINES)
        self._mid_line = False
        self._greeting: Sequence[str] = ()
        self._has_answered = False
        self._sent_by = 0.0

    @property
    def is_open(self) -> bool:
        return self._stream is not None

    def open(self) -> None:
        self._stream = self._connect()
        self._reader = StreamReader(self._stream, MAX_RIG_REPLY_BYTES)
        self._overdue, self._mid_line = [], False
        self._unacknowledged.clear()
        self._await_greeting()

    def close(self) -> None:
        if self._stream is not None and self._unacknowledged:
            # Closing throws away what a serial port has yet to send, and resets TCP if anything is unread.
            until = self._sent_by + _LINGER_S
            with suppress(DeviceError), self._using() as stream:
                for slice_s in self._waits.slices(until - monotonic()):
                    stream.read(slice_s)
        self._drop()

    def ask(self, request: Request) -> Sequence[str]:
        if self._framing.boot_error and not self._waits.stopping:
            for line in filter(re.compile(self._framing.boot_error).search, self._greeting):
                raise DeviceError(f"it failed at start-up with {quoted([line])}")
        if self._overdue and self._waits.stopping:
            self._catch_up(self._waits.cap(self._overdue[0][0].timeout_s) * _OVERDUE_SHARE)
        self._discard(request.timeout_s)
        if request.text is not None:
            data = (request.text + self._framing.terminator).encode()
            # The phases of a large array keep a slow serial line busy for seconds.
            sending_s = len(data) * self._framing.byte_s
            sent_by = max(self._sent_by, monotonic()) + sending_s
            with self._using() as stream:
                stream.write(data, _WRITE_TIMEOUT_S + sending_s)
            self._sent_by = sent_by
            self._unacknowledged.append(request)
        if not (self._prompt or request.awaits_reply):
            return []
        if request.text is not None:
            self._overdue.append((request, monotonic()))
        try:
            lines, whole = self._last_reply(request)
        except DeviceError:
            # A device may acknowledge a stop command and exit, with no prompt or line end after it.
            lines, whole = text_lines(self._reader.pending), True
            if not (self._waits.stopping and request.expect and any(map(request.expect.fullmatch, lines))):
                raise
        if not whole:
            request.check_errors(lines)
            raise request.unanswered(self._remedy(heard=bool(lines)), lines)
        self._overdue, self._has_answered = [], True
        self._unacknowledged.clear()
        greeting, self._greeting = self._greeting, ()
        request.check_greeting(greeting, lines)
        return lines

    def _await_greeting(self) -> bool:
        """Outwait a reset and its banner; return whether a prompt ended them."""
        boot_s = self._framing.boot_s
        if self._waits.stopping:
            boot_s = min(boot_s, self._waits.cap(boot_s) * (1 - _OVERDUE_SHARE))
        if not self._prompt:
            self._waits.sleep(boot_s)
            if self._framing.boot_error:
                with self._using() as stream:
                    self._greeting = text_lines(stream.read(0.0))
            return False
        # If the rig is closed meanwhile, the greeting must not pass for a stop command's reply.
        self._overdue = [(greeting := Request(None, boot_s), monotonic())]
        self._greeting, greeted = self._read_reply(greeting, boot_s)
        self._overdue = []
        return greeted

    def _catch_up(self, timeout_s: float) -> bool:
        """Wait for the overdue replies and throw them away; return whether they came."""
        overdue, self._overdue = self._overdue, []
        return all(self._read_reply(request, timeout_s)[1] for request, _ in overdue)

    def _last_reply(self, request: Request) -> tuple[list[str], bool]:
        """Read a reply, and as many more as may be overdue. The last that comes is this request's."""
        lines, whole = self._read_reply(request, request.timeout_s + max(self._sent_by - monotonic(), 0.0))
        if whole and len(self._overdue) > 1:
            late_s = min(monotonic() - self._overdue[0][1], sum(sent.timeout_s for sent, _ in self._overdue))
            for _ in self._overdue[1:]:
                later, came = self._read_reply(request, _SLOWER * late_s)
                if not came:
                    return (later, False) if later and self._prompt else (lines, True)
                lines = later
        return lines, whole

    def _discard(self, timeout_s: float) -> None:
        """Throw away what has arrived, after a look for the errors of commands that awaited no reply."""
        with self._using() as stream:
            stale = self._reader.pending
            for _ in self._waits.slices(self._waits.cap(timeout_s) / 2):
                if not (data := stream.read(0.0)):
                    break
                stale = (stale + data)[-MAX_RIG_REPLY_BYTES:]
            self._reader = StreamReader(stream, MAX_RIG_REPLY_BYTES)
        # The rest of a line that has begun would pass for a line of its own: -61.5 for 1.5.
        *ended, begun = _LINE_END.split(stale)
        self._mid_line = bool(text_lines(begun)) or (self._mid_line and not ended)
        if self._unacknowledged and not self._waits.stopping:
            earlier = self._unacknowledged[-1]
            if not (self._prompt or earlier.awaits_reply):
                earlier.check_errors([line for line in text_lines(stale) if not self._is_echo(line, earlier)])

    def _read_reply(self, request: Request, timeout_s: float) -> tuple[list[str], bool]:
        """Return the lines heard, and whether they are the whole reply."""
        heard: deque[str] = deque(maxlen=_KEPT_LINES)
        with self._using():
            for slice_s in self._waits.slices(timeout_s):
                found = self._reader.read_until(self._prompt or _LINE_END, monotonic() + slice_s)
                if found is None:
                    continue
                lines = [line for line in text_lines(found[0]) if not self._is_echo(line, request)]
                if self._prompt:
                    return lines, True
                if self._mid_line:
                    self._mid_line = False
                    continue
                heard += lines
                if lines and request.is_answered(list(heard)):
                    return list(heard), True
        unended = [line for line in text_lines(self._reader.pending) if not self._is_echo(line, request)]
        return [*heard, *unended], False

    def _is_echo(self, line: str, request: Request) -> bool:
        """Some devices acknowledge a command by repeating it, so an echo that is expected counts."""
        if request.expect and not request.value and request.expect.fullmatch(line):
            return False
        terminator = self._framing.terminator
        sent = (earlier.text or "" for earlier in self._unacknowledged)
        return any(line in (text.strip(), (text + terminator).strip()) for text in sent)

    def _remedy(self, heard: bool) -> str:
        if self._reader.overruns:
            return f"the device sent over {MAX_RIG_REPLY_BYTES} bytes in one piece, so make it print less"
        if heard:
            return "check `prompt`, `expect`, `value` and `timeout_s` against what the device sends"
        if self._has_answered:
            return "check that the device still runs, or raise `timeout_s`"
        return "check `terminator`, `timeout_s` and any `baud`; if opening resets the device, set `boot_s`"

    @contextmanager
    def _using(self) -> Iterator[Stream]:
        if self._stream is None:
            raise DeviceError("the connection was lost; open the rig again")
        try:
            yield self._stream
        except DeviceError:
            self._drop()
            raise

    def _drop(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close()
