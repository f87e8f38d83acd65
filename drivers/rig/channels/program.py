"""Commands to a child process, such as a vendor's shell. It gets a pty, so that it prompts and flushes."""

import errno
import os
import signal
import subprocess
import termios
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from drivers.errors import DeviceError
from drivers.rig.channels.request import quoted, text_lines
from drivers.rig.channels.stream import StreamChannel
from drivers.rig.waits import CancellableWaits
from drivers.sandbox import hidden_path_remedy, read_only_remedy
from drivers.transport.stream import DescriptorStream

_END_OF_INPUT = b"\x04"
# Rows and columns: wide enough that no line editor folds a command.
_WINDOW = (24, 4_096)
_QUOTED_BYTES = 1_000  # holds the last two lines, which an error message shows
_PIECE_BYTES = 2_048  # a terminal drops what a line holds beyond 4,095 bytes
_TERMINATE_S = 0.1  # for each of three ways to end the program, within the worker's time to close


def _environment(given: Mapping[str, str]) -> dict[str, str]:
    """Return ours with these variables set. A search path goes in front of ours, which may be needed too."""
    environment = {**os.environ, "TERM": "dumb", "PYTHON_BASIC_REPL": "1"}
    for name, value in given.items():
        ours = environment.get(name) if name.endswith("PATH") else None
        environment[name] = os.pathsep.join(filter(None, (value, ours)))
    return environment


def _allow_interrupt() -> None:
    """A script's background job ignores SIGINT. A program that inherited this could not be freed to stop."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


class Child:
    """A running program as a byte stream."""

    def __init__(
        self,
        arguments: Sequence[str],
        directory: Path,
        environment: Mapping[str, str],
        waits: CancellableWaits,
    ) -> None:
        self._name = arguments[0]
        self._directory = directory
        self._waits = waits
        self.last_output = b""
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
                env=_environment(environment),
                start_new_session=True,
                preexec_fn=_allow_interrupt if signal.getsignal(signal.SIGINT) == signal.SIG_IGN else None,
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
        self._descriptor = ours
        self._pty = DescriptorStream(ours, self._name, lambda: os.close(ours), "")

    def read(self, timeout_s: float) -> bytes:
        try:
            data = self._pty.read(timeout_s)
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
            data = _END_OF_INPUT.join(
                data[at : at + _PIECE_BYTES] for at in range(0, len(data), _PIECE_BYTES)
            )
        self._pty.write(data, timeout_s)

    def send_signal(self, number: int) -> None:
        """Signal the program and whatever it has started."""
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, number)

    def close(self) -> None:
        if self._waits.stopping:
            # It reads any commands that are still queued before it comes to the end of its input.
            with suppress(DeviceError):
                self._pty.write(_END_OF_INPUT, 0.0)
                for slice_s in self._waits.slices(float("inf")):
                    if not self._pty.read(slice_s) and self._process.poll() is not None:
                        break
        self._pty.close()
        for number in (None, signal.SIGTERM, signal.SIGKILL):
            if number is not None:
                self.send_signal(number)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_TERMINATE_S)


class ProgramChannel(StreamChannel[Child]):
    def _await_greeting(self) -> bool:
        greeted = super()._await_greeting()
        if self._stream and self._prompt and not greeted and not self._waits.stopping:
            raise DeviceError(
                f"the program printed {quoted(text_lines(self._stream.last_output))} but no prompt "
                f"{self._framing.prompt!r} in {self._framing.boot_s:g} s; check `prompt`, or raise `boot_s`"
            )
        return greeted

    def _catch_up(self, timeout_s: float) -> bool:
        overdue = self._overdue
        if super()._catch_up(timeout_s):
            return True
        if not (self._stream and overdue and self._prompt and self._waits.stopping):
            return False
        # A shell that is stuck in a command reads no stop command until it is interrupted.
        self._stream.send_signal(signal.SIGINT)
        return self._read_reply(overdue[-1][0], timeout_s)[1]
