"""The control socket's server. Each client has its own threads, so none holds up another or a link."""

import errno
import logging
import os
import queue
import socket
import stat
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec

from controller.daemon.config import FOLDER_MODE
from controller.daemon.control.client import socket_address
from controller.daemon.formatting import plain_number
from drivers.errors import BeamctlError, InputError
from drivers.limits import MAX_CONTROL_CLIENTS, MAX_CONTROL_REQUEST_BYTES
from drivers.sandbox import in_service

KEEP_ALIVE_S = 1.0
"""Also how soon a command is cut short once its client has gone."""
CLIENT_TIMEOUT_S = 10.0
"""How long a client may stall while it sends its request, or reads a reply."""
CHECK_SOCKET_S = 1.0
"""How often the socket's file is looked at, which a cleaner of /tmp or a careless `rm` may remove."""
SOCKET_MODE = 0o660
"""Connecting takes write permission, so the daemon's user and group have control and nobody else."""
WAITING_REPLIES = 10_000
"""A follower that falls so many events behind is dropped."""
_BACKLOG = 512
"""Connections that wait to be accepted. The usual 128 would refuse some of a burst of commands."""

log = logging.getLogger(__name__)


class Caller:
    """A client, as the command that answers it sees it."""

    def __init__(self) -> None:
        self.gone = threading.Event()
        self.replies: queue.SimpleQueue[tuple[dict[str, object], bool]] = queue.SimpleQueue()
        """Each with whether it is the last."""

    def push(self, result: object) -> None:
        """Send a result ahead of the last one. It never waits."""
        if self.replies.qsize() < WAITING_REPLIES:
            self.replies.put(({"result": result}, False))
        else:
            self.gone.set()


class ControlServer:
    """Holds the socket from construction until `close`, and answers once `start` has been called."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self._closed = self._lost = False
        self._clients: dict[socket.socket, bool] = {}
        """The oldest first, and whether each has sent its request."""
        self._listen()

    def start(self, answer: Callable[[bytes, Caller], object]) -> None:
        self._answer = answer
        threading.Thread(target=self._accept, name="control", daemon=True).start()

    def close(self) -> None:
        with self._lock, self._listener, suppress(OSError):
            self._closed = True
            if self._is_in_place():
                self._path.unlink()

    def _listen(self) -> None:
        try:
            self._path.parent.mkdir(mode=FOLDER_MODE, parents=True, exist_ok=True)
            with socket_address(self._path) as address, socket.socket(socket.AF_UNIX) as listener:
                _remove_if_stale(self._path, address)
                listener.bind(address)
                self._path.chmod(SOCKET_MODE)  # nobody can connect before `listen`
                listener.listen(_BACKLOG)
                listener.settimeout(CHECK_SOCKET_S)
                self._identity, self._listener = self._path.stat(), listener.dup()
        except OSError as error:
            cause = error.strerror or error
            raise InputError(f"cannot listen on {self._path}: {cause}; {socket_remedy()}") from error

    def _is_in_place(self) -> bool:
        with suppress(OSError):
            return os.path.samestat(self._path.stat(), self._identity)
        return False

    def _accept(self) -> None:
        while not self._closed:
            try:
                client = self._listener.accept()[0]
                threading.Thread(target=self._serve, args=(client,), name="client", daemon=True).start()
            except TimeoutError:
                self._keep_listening()
            except OSError:  # it is closed, or out of descriptors for now
                time.sleep(CHECK_SOCKET_S)

    def _keep_listening(self) -> None:
        """Make the socket again if it has been removed. Commands that are under way go on."""
        with self._lock:
            try:
                if not (self._closed or self._is_in_place()):
                    self._listen()
                    log.warning("the control socket %s was removed; it has been made again", self._path)
                self._lost = False
            except InputError as error:
                if not self._lost:
                    log.error("the control socket is gone, and commands cannot reach this daemon: %s", error)
                self._lost = True

    def _serve(self, client: socket.socket) -> None:
        caller, last = Caller(), False
        with self._lock, suppress(OSError):
            self._clients[client] = False
            if len(self._clients) > MAX_CONTROL_CLIENTS:
                # Refusing newcomers instead would let stalled clients lock everyone out.
                del self._clients[oldest := min([*self._clients][:-1], key=self._clients.__getitem__)]
                oldest.shutdown(socket.SHUT_RDWR)
        with client, client.makefile("rb") as lines, suppress(OSError):  # it has gone, or stalled
            client.settimeout(CLIENT_TIMEOUT_S)
            line = lines.readline(MAX_CONTROL_REQUEST_BYTES + 1)
            with self._lock:
                self._clients[client] = True
            threading.Thread(target=self._run, args=(line, caller), name="command", daemon=True).start()
            while not (last or caller.gone.is_set()):
                try:
                    reply, last = caller.replies.get(timeout=KEEP_ALIVE_S)
                    client.sendall(msgspec.json.encode(reply, enc_hook=plain_number) + b"\n")
                except queue.Empty:
                    client.sendall(b"\n")
        caller.gone.set()
        with self._lock:
            self._clients.pop(client, None)

    def _run(self, line: bytes, caller: Caller) -> None:
        try:
            if len(line) > MAX_CONTROL_REQUEST_BYTES:
                raise InputError(f"a request holds at most {MAX_CONTROL_REQUEST_BYTES} bytes")
            reply = {"result": self._answer(line, caller)}
        except BeamctlError as error:
            reply = {"error": str(error), "exit_code": error.exit_code}
        except Exception as error:
            log.exception("a control request failed")
            reply = {"error": f"the daemon failed with {error!r}; see its log", "exit_code": 1}
        caller.replies.put((reply, True))


def socket_remedy() -> str:
    """Return what to do about a control socket that cannot be made."""
    return "set another control_socket" + ", in /run/beamctl, where the service may write" * in_service()


def _remove_if_stale(path: Path, address: str) -> None:
    if not os.path.lexists(path):
        return
    status = path.lstat()
    # An empty file holds nothing to lose; a copied or restored folder leaves one where the socket was.
    if not (stat.S_ISSOCK(status.st_mode) or (stat.S_ISREG(status.st_mode) and status.st_size == 0)):
        raise InputError(f"control_socket {path} exists and is no socket; move it, or set another path")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        if probe.connect_ex(address) != errno.ECONNREFUSED:
            raise InputError(f"another daemon is already running on {path}; stop it, or {socket_remedy()}")
    path.unlink()
