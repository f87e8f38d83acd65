"""The client's side of the control socket. It imports no numpy, so that `beamctl status` is quick."""

import re
import socket
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import msgspec

from controller.daemon.config import config_relative, read_config
from controller.daemon.runtime_paths import (
    SYSTEM_CONFIG,
    RuntimePaths,
    default_paths,
    may_exist,
    socket_address,
)
from drivers.errors import BeamctlError, DeviceError, InputError
from drivers.files.text import read_text
from drivers.limits import MAX_YAML_BYTES

SILENCE_S = 10.0
"""How long the daemon may say nothing at all. A long command is no silence: it sends keep-alive lines."""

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
        self._guessed = False
        self._candidates: list[RuntimePaths] = []
        if config_path is None:
            self._candidates.append(default_paths(None))
            config_path = SYSTEM_CONFIG if may_exist(SYSTEM_CONFIG) else None
        self.config_path = config_path
        if config_path is not None:
            try:
                self._candidates.append(read_config(config_path).paths)
            except InputError as error:
                self._config_error = error
                named = _salvage_sockets(config_path)
                self._guessed = not named and config_path != SYSTEM_CONFIG
                socket_path, state_dir = default_paths(config_path)
                usual = [socket_path, config_relative(config_path, "beamctl.sock")]
                self._candidates += [RuntimePaths(path, state_dir) for path in named or usual]

    @property
    def state_dir(self) -> Path:
        """Where the daemon's history is to be found while it does not run."""
        return self._candidates[-1].state_dir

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
        self.connected = True
        try:
            with connection, connection.makefile("rb") as lines:
                # A daemon that refuses a request may hang up before all is sent, but leaves its reason.
                with suppress(BrokenPipeError):
                    connection.sendall(msgspec.json.encode({"command": command, **arguments}) + b"\n")
                for line in filter(bytes.strip, lines):
                    reply = msgspec.json.decode(line, type=_Reply)
                    if reply.error is not None:
                        raise _ERRORS.get(reply.exit_code, BeamctlError)(reply.error)
                    yield reply.result
        except UnicodeEncodeError:
            raise InputError("an argument is not valid UTF-8 text; check the link's name") from None
        except TimeoutError:
            raise DeviceError(
                f"the daemon at {path} said nothing for {self._silence_s:g} s; it may be paused or stuck"
            ) from None
        except (OSError, msgspec.DecodeError):
            pass
        raise DeviceError(f"the daemon at {path} hung up; see its log")

    def _connect(self) -> tuple[socket.socket, Path]:
        for path, _ in self._candidates:
            connection = socket.socket(socket.AF_UNIX)
            connection.settimeout(self._silence_s)
            try:
                with socket_address(path) as address:
                    connection.connect(address)
            except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
                connection.close()
            except OSError as error:
                connection.close()
                denied = isinstance(error, PermissionError)
                remedy = "join the group that owns it, or use sudo" if denied else "see the daemon's log"
                raise DeviceError(f"cannot connect to {path}: {error.strerror or error}; {remedy}") from error
            else:
                return connection, path
        raise self._config_error or NotRunningError(
            f"no daemon listens on {self._candidates[-1].control_socket}; {self._how_to_start()}"
        )

    def _how_to_start(self) -> str:
        if self.config_path is None:
            return "start one with `beamctl serve`, or give its --config"
        if self.config_path == SYSTEM_CONFIG:
            return "start it with `systemctl start beamctl`"
        return f"start it with `beamctl serve --config {self.config_path}`"


def request(config_path: Path | None, command: str, **arguments: object) -> dict[str, Any]:
    """Send one command to the daemon of this configuration, and return its result."""
    return Client(config_path).request(command, **arguments)


class _Reply(msgspec.Struct):
    result: dict[str, Any] = {}
    error: str | None = None
    exit_code: int = 1


def _salvage_sockets(config_path: Path) -> list[Path]:
    """Return what still reads as a `control_socket` setting in a file that is broken."""
    try:
        settings = _SOCKET_SETTING.findall(read_text(config_path, MAX_YAML_BYTES))
    except InputError:
        return []
    return [config_relative(config_path, "".join(setting)) for setting in settings]
