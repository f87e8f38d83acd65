"""The client's side of the control socket. It imports no numpy, so that `beamctl status` is quick."""

import os
import re
import socket
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec

from controller.daemon.config import SYSTEM_CONFIG, Settings, load_config, may_exist, placed
from drivers.errors import BeamctlError, DeviceError, InputError
from drivers.files.text import read_text
from drivers.limits import MAX_YAML_BYTES

SILENCE_S = 10.0
"""How long the daemon may say nothing at all. A long command is no silence: it sends keep-alive lines."""

_MAX_ADDRESS_BYTES = 100
"""unix(7) gives `sun_path` 108 bytes on Linux, and as few as 104 on the BSDs."""
_ERRORS = {error.exit_code: error for error in (BeamctlError, InputError, DeviceError)}
_SOCKET_SETTING = re.compile(
    r"""^[^#\n]*?\bcontrol_socket["']?[ \t]*:[ \t]*(?:"([^"\n]+)"|'([^'\n]+)'|([^\s,}]+(?: +[^\s,}#]+)*))""",
    re.MULTILINE,
)


class NotRunningError(DeviceError):
    """No daemon listens where the configuration says."""


class Client:
    """Reaches the daemon of a configuration file.

    With no file, that is the user's own daemon that runs without one, or else the system's.
    """

    def __init__(self, config_path: Path | None, silence_s: float = SILENCE_S) -> None:
        self.connected = False
        """Whether a daemon has taken a request, as opposed to never having been found."""
        self._silence_s = silence_s
        self._config_error: InputError | None = None
        self._sockets = [] if config_path else [placed(None, Settings({})).control_socket]
        self._guessed = False
        self.config_path = path = config_path or (SYSTEM_CONFIG if may_exist(SYSTEM_CONFIG) else None)
        try:
            self._sockets.append(load_config(path, with_devices=False).control_socket)
        except InputError as error:
            self._config_error, named = error, _salvage_sockets(path)
            self._guessed = not named and path != SYSTEM_CONFIG
            for text in named or (None, "beamctl.sock"):
                self._sockets.append(placed(path, Settings({}, control_socket=text)).control_socket)

    def request(self, command: str, **arguments: object) -> dict[str, Any]:
        """Return the result of a command, or raise the daemon's error."""
        with closing(self.replies(command, **arguments)) as replies:
            return next(replies)

    def replies(self, command: str, **arguments: object) -> Generator[dict[str, Any], None, None]:
        """Yield the results of a command, until it raises because there are no more."""
        if self._guessed and self._config_error and self.config_path:
            # A mistyped file name must not send a command to the daemon of the file beside it.
            served = next(self._exchange("status", {}))["config"]
            if served is None or Path(served).resolve() != self.config_path.resolve():
                raise self._config_error
        yield from self._exchange(command, arguments)

    def _exchange(self, command: str, arguments: dict[str, object]) -> Iterator[dict[str, Any]]:
        connection, path = self._connect()
        self.connected, fault = True, "hung up; see its log"
        try:
            with connection, connection.makefile("rb") as lines:
                # A daemon that refuses a request may hang up before all is sent, but leaves its reason.
                with suppress(BrokenPipeError):
                    connection.sendall(msgspec.json.encode({"command": command, **arguments}) + b"\n")
                for line in filter(bytes.strip, lines):
                    reply = msgspec.json.decode(line, type=dict[str, Any])
                    if "error" in reply:
                        raise _ERRORS.get(reply["exit_code"], BeamctlError)(reply["error"])
                    yield reply["result"]
        except UnicodeEncodeError:
            raise InputError("an argument is not valid UTF-8 text; check the link's name") from None
        except TimeoutError:
            fault = f"said nothing for {self._silence_s:g} s; it may be paused or stuck"
        except (OSError, msgspec.DecodeError):
            pass
        raise DeviceError(f"the daemon at {path} {fault}")

    def _connect(self) -> tuple[socket.socket, Path]:
        for path in self._sockets:
            connection = socket.socket(socket.AF_UNIX)
            connection.settimeout(self._silence_s)
            try:
                with socket_address(path) as address:
                    connection.connect(address)
                return connection, path
            except OSError as error:
                connection.close()
                if not isinstance(error, FileNotFoundError | NotADirectoryError | ConnectionRefusedError):
                    denied = isinstance(error, PermissionError)
                    remedy = "join the group that owns it, or use sudo" if denied else "see the daemon's log"
                    raise DeviceError(f"cannot reach {path}: {error.strerror or error}; {remedy}") from error
        starts = {None: "`beamctl serve`, or give its --config", SYSTEM_CONFIG: "`systemctl start beamctl`"}
        start = starts.get(self.config_path, f"`beamctl serve --config {self.config_path}`")
        raise self._config_error or NotRunningError(f"no daemon listens on {path}; start it with {start}")


@contextmanager
def socket_address(path: Path) -> Iterator[str]:
    """Yield a name to bind or connect to. A Unix address is shorter than a path may be."""
    if len(os.fsencode(path)) <= _MAX_ADDRESS_BYTES or not hasattr(os, "O_PATH"):
        yield str(path)
        return
    folder = os.open(path.parent, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)


def _salvage_sockets(config_path: Path | None) -> list[str]:
    """Return what still reads as a `control_socket` setting in a file that is broken."""
    with suppress(InputError):
        return [*map("".join, _SOCKET_SETTING.findall(read_text(config_path or "", MAX_YAML_BYTES)))]
    return []
