"""Commands over a byte stream: a serial port, TCP, or a child process.

These devices number nothing, so a reply belongs to a command only by its timing. Hence whatever arrived
before a command is thrown away. And after a timeout, a reply counts only once no further one follows it:
a device answers in order, so the first may be the late one.
"""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from time import monotonic

from drivers.errors import DeviceError
from drivers.limits import MAX_RIG_REPLY_BYTES
from drivers.rig import waits
from drivers.rig.channels.request import KEPT_LINES, Channel, LineKeys, Request, quoted, text_lines
from drivers.transport.serial_port import open_serial
from drivers.transport.stream import ByteStream, StreamReader

_LINE_END = re.compile(rb"[\r\n]")
_BAUD = 115_200  # the usual rate of USB serial adapters
_BITS_PER_BYTE = 10  # 8N1: a start bit, eight of data and a stop bit
_WRITE_TIMEOUT_S = 0.5  # half the time for stopping: a write cannot be called off
# For a device to take in commands that it does not acknowledge, before the connection is closed on it.
_LINGER_S = 0.1
# The part of a stop command's time that may go to waiting for the command before it. It is under a third,
# since a stuck shell is waited for twice, before and after its interrupt.
_OVERDUE_SHARE = 0.3
_SLOWER = 1.25  # how much longer than a late reply the one after it may take


class StreamChannel(Channel):
    greeting_s = 0.5
    """A server may or may not greet with its prompt, which must not pass for the first command's reply."""
    _stream: ByteStream

    def __init__(self, address: str, keys: LineKeys) -> None:
        super().__init__(address, keys)
        self._prompt = keys.prompt and re.compile(re.escape(keys.prompt.encode()))
        self._boot_s = self.greeting_s * bool(keys.prompt) if keys.boot_s is None else keys.boot_s
        self._baud = keys.baud or _BAUD
        self._overdue: list[tuple[Request, float]] = []
        """The requests whose replies may yet come, each with when it was sent."""
        self._unacknowledged: deque[Request] = deque(maxlen=KEPT_LINES)
        self._greeting: Sequence[str] = ()
        self._mid_line = self._has_answered = False
        self._sent_by = 0.0

    def open(self) -> None:
        self._stream, self.is_open = self._connect(), True
        self._reader = StreamReader(self._stream, MAX_RIG_REPLY_BYTES)
        self._overdue, self._mid_line = [], False
        self._unacknowledged.clear()
        self._await_greeting()

    def close(self) -> None:
        if self.is_open and self._unacknowledged:
            # Closing throws away what a serial port has yet to send, and resets TCP if anything is unread.
            with suppress(DeviceError), self._using() as stream:
                for slice_s in waits.slices(self._sent_by + _LINGER_S - monotonic()):
                    stream.read(slice_s)
        self._drop()

    def ask(self, request: Request) -> Sequence[str]:
        if self.keys.boot_error and not waits.stopping():
            for line in filter(re.compile(self.keys.boot_error).search, self._greeting):
                raise DeviceError(f"it failed at start-up with {quoted([line])}")
        if self._overdue and waits.stopping():
            self._catch_up(waits.cap(self._overdue[0][0].timeout_s) * _OVERDUE_SHARE)
        self._discard(request.timeout_s)
        if request.text is not None:
            data = (request.text + self.terminator).encode()
            # The phases of a large array keep a slow serial line busy for seconds.
            sending_s = len(data) * _BITS_PER_BYTE / self._baud * self.address.startswith(("/", "rfc2217:"))
            sent_by = max(self._sent_by, monotonic()) + sending_s
            with self._using() as stream:
                stream.write(data, _WRITE_TIMEOUT_S + sending_s)
            self._sent_by = sent_by
            self._unacknowledged.append(request)
        if not (self._prompt or request.expect or request.value):
            return []
        if request.text is not None:
            self._overdue.append((request, monotonic()))
        try:
            lines, whole = self._last_reply(request)
        except DeviceError:
            # A device may acknowledge a stop command and exit, with no prompt or line end after it.
            lines, whole = text_lines(self._reader.pending), True
            if not (waits.stopping() and request.expect and any(map(request.expect.fullmatch, lines))):
                raise
        if not whole:
            request.check_errors(lines)
            raise request.unanswered(self._remedy(heard=bool(lines)), lines)
        self._overdue, self._has_answered = [], True
        self._unacknowledged.clear()
        greeting, self._greeting = self._greeting, ()
        # An error at start-up is the cause if the first command fails. Else a shell only complained.
        first = next((index for index, line in enumerate(greeting) if request.is_error(line)), None)
        if first is not None and any(map(request.is_error, lines)):
            said = quoted([*greeting[:first][-1:], greeting[-1]])
            raise DeviceError(f"{request} failed, after an error at start-up: {said}; try the device by hand")
        return lines

    def _connect(self) -> ByteStream:
        return open_serial(self.address, self._baud, waits.cap(waits.CONNECT_TIMEOUT_S))

    def _await_greeting(self) -> bool:
        """Outwait a reset and its banner; return whether a prompt ended them."""
        boot_s = self._boot_s
        if waits.stopping():
            boot_s = min(boot_s, waits.cap(boot_s) * (1 - _OVERDUE_SHARE))
        if not self._prompt:
            waits.sleep(boot_s)
            if self.keys.boot_error:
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
            for _ in waits.slices(waits.cap(timeout_s) / 2):
                if not (data := stream.read(0.0)):
                    break
                stale = (stale + data)[-MAX_RIG_REPLY_BYTES:]
            self._reader = StreamReader(stream, MAX_RIG_REPLY_BYTES)
        # The rest of a line that has begun would pass for a line of its own: -61.5 for 1.5.
        *ended, begun = _LINE_END.split(stale)
        self._mid_line = bool(text_lines(begun)) or (self._mid_line and not ended)
        if self._unacknowledged and not waits.stopping():
            earlier = self._unacknowledged[-1]
            if not (self._prompt or earlier.expect or earlier.value):
                earlier.check_errors([line for line in text_lines(stale) if not self._is_echo(line, earlier)])

    def _read_reply(self, request: Request, timeout_s: float) -> tuple[list[str], bool]:
        """Return the lines heard, and whether they are the whole reply."""
        heard: deque[str] = deque(maxlen=KEPT_LINES)
        with self._using():
            for slice_s in waits.slices(timeout_s):
                found = self._reader.read_until(self._prompt or _LINE_END, monotonic() + slice_s)
                if found is None:
                    continue
                lines = [line for line in text_lines(found) if not self._is_echo(line, request)]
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
        sent = (earlier.text or "" for earlier in self._unacknowledged)
        return any(line in (text.strip(), (text + self.terminator).strip()) for text in sent)

    def _remedy(self, heard: bool) -> str:
        if self._reader.overruns:
            return f"the device sent over {MAX_RIG_REPLY_BYTES} bytes in one piece, so make it print less"
        if heard:
            return "check `prompt`, `expect`, `value` and `timeout_s` against what the device sends"
        if self._has_answered:
            return "check that the device still runs, or raise `timeout_s`"
        return "check `terminator`, `timeout_s` and any `baud`; if opening resets the device, set `boot_s`"

    @contextmanager
    def _using(self) -> Iterator[ByteStream]:
        if not self.is_open:
            raise DeviceError("the connection was lost; open the rig again")
        try:
            yield self._stream
        except DeviceError:
            self._drop()
            raise

    def _drop(self) -> None:
        if self.is_open:
            self.is_open = False
            self._stream.close()
