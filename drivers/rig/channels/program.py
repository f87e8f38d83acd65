"""Commands to a child process, such as a vendor's shell. It gets a pty, so that it prompts and flushes."""

import errno
import os
import signal
import subprocess
import termios
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from drivers.errors import DeviceError
from drivers.rig import waits
from drivers.rig.channels.request import LineKeys, quoted, text_lines
from drivers.rig.channels.stream import StreamChannel
from drivers.sandbox import hidden_path_remedy, read_only_remedy
from drivers.transport.stream import DescriptorStream

_END_OF_INPUT = b"\x04"
_WINDOW = (24, 4_096)  # rows and columns: wide enough that no line editor folds a command
_QUOTED_BYTES = 1_000  # holds the last two lines, which an error message shows
_PIECE_BYTES = 2_048  # a terminal drops what a line holds beyond 4,095 bytes
_TERMINATE_S = 0.1  # for each of three ways to end the program, within the worker's time to close


class Child(DescriptorStream):
    """A running program as a byte stream."""

    def __init__(self, arguments: Sequence[str], directory: Path, variables: dict[str, str]) -> None:
        self._name, self._directory, self.last_output = arguments[0], directory, b""
        environment = {**os.environ, "TERM": "dumb", "PYTHON_BASIC_REPL": "1", **variables}
        for name in variables:
            if name.endswith("PATH"):  # it goes in front of ours, which may be needed too
                environment[name] = os.pathsep.join(filter(None, (variables[name], os.getenv(name))))
        # A script's background job ignores SIGINT. A program that inherited this could not be freed to stop.
        allow_interrupt = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        try:
            ours, theirs = os.openpty()
        except OSError as error:
            raise DeviceError(f"cannot make a pty for {self._name}: {error.strerror}") from error
        try:
            modes = termios.tcgetattr(theirs)
            modes[3] &= ~termios.ECHO
            termios.tcsetattr(theirs, termios.TCSANOW, modes)
            termios.tcsetwinsize(theirs, _WINDOW)
            # In a session of its own, the terminal's Ctrl-C does not kill it before its stop commands.
            self._process = subprocess.Popen(
                arguments,
                stdin=theirs,
                stdout=theirs,
                stderr=theirs,
                cwd=directory,
                env=environment,
                start_new_session=True,
                preexec_fn=allow_interrupt if signal.getsignal(signal.SIGINT) == signal.SIG_IGN else None,
            )
        except OSError as error:
            os.close(ours)
            if os.path.isdir(directory):  # noqa: PTH112 - Path.is_dir raises if permission is denied
                remedy = hidden_path_remedy(directory / self._name) or "check `program` and the PATH"
            else:
                remedy = hidden_path_remedy(directory) or f"`directory` {directory} is missing"
            raise DeviceError(f"cannot run {self._name}: {error.strerror}; {remedy}") from error
        finally:
            os.close(theirs)
        super().__init__(ours, self._name, lambda: os.close(ours), "")

    def read(self, timeout_s: float) -> bytes:
        try:
            data = super().read(timeout_s)
        except DeviceError as error:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_TERMINATE_S)
            status = "" if self._process.returncode is None else f" with status {self._process.returncode}"
            said = quoted(text_lines(self.last_output))
            could_not_write = os.strerror(errno.EROFS).encode() in self.last_output
            remedy = (could_not_write and read_only_remedy(self._directory)) or "try it by hand"
            raise DeviceError(f"{self._name} ended{status} after printing {said}; {remedy}") from error
        self.last_output = (self.last_output + data)[-_QUOTED_BYTES:]
        return data

    def write(self, data: bytes, timeout_s: float) -> None:
        if len(data) > _PIECE_BYTES and termios.tcgetattr(self._descriptor)[3] & termios.ICANON:
            # In mid-line, the end-of-input character hands over what has been typed, and is itself dropped.
            starts = range(0, len(data), _PIECE_BYTES)
            data = _END_OF_INPUT.join(data[at : at + _PIECE_BYTES] for at in starts)
        super().write(data, timeout_s)

    def send_signal(self, number: int) -> None:
        """Signal the program and whatever it has started."""
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, number)

    def close(self) -> None:
        if waits.stopping():
            # It reads any commands that are still queued before it comes to the end of its input.
            with suppress(DeviceError):
                super().write(_END_OF_INPUT, 0.0)
                for slice_s in waits.slices(float("inf")):
                    if not super().read(slice_s) and self._process.poll() is not None:
                        break
        super().close()
        for number in (0, signal.SIGTERM, signal.SIGKILL):  # 0 is no signal: the pty's end may be enough
            self.send_signal(number)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_TERMINATE_S)


class ProgramChannel(StreamChannel):
    greeting_s = 30.0  # a vendor's shell may load its libraries and test the board before it prompts
    _stream: Child

    def __init__(self, arguments: Sequence[str], directory: Path, keys: LineKeys) -> None:
        super().__init__("a child process", keys)
        self._arguments, self._directory = arguments, directory

    def _connect(self) -> Child:
        return Child(self._arguments, self._directory, self.keys.environment)

    def _await_greeting(self) -> bool:
        if not (greeted := super()._await_greeting()) and self._prompt and not waits.stopping():
            raise DeviceError(
                f"the program printed {quoted(text_lines(self._stream.last_output))} but no prompt "
                f"{self.keys.prompt!r} in {self._boot_s:g} s; check `prompt`, or raise `boot_s`"
            )
        return greeted

    def _catch_up(self, timeout_s: float) -> bool:
        overdue = self._overdue
        if (came := super()._catch_up(timeout_s)) or not self._prompt:
            return came
        # A shell that is stuck in a command reads no stop command until it is interrupted.
        self._stream.send_signal(signal.SIGINT)
        return self._read_reply(overdue[-1][0], timeout_s)[1]
