"""The control socket's server. Each client has its own threads, so none holds up another or a link."""

import logging
import os
import queue
import socket
import stat
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import msgspec

from controller.daemon.runtime_paths import FOLDER_MODE, socket_address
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

# A radio of another package may hand out numpy's numbers.
_ENCODER = msgspec.json.Encoder(enc_hook=lambda number: number.tolist())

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
        self._path = path
        self._listener, self._identity = _listen(path)
        self._problem: str | None = None
        self._closed = False
        self._lock = threading.Lock()
        self._clients: dict[socket.socket, bool] = {}
        """The oldest first, and whether each has sent its request."""

    def start(self, answer: Callable[[bytes, Caller], object]) -> None:
        self._answer = answer
        threading.Thread(target=self._accept, name="control", daemon=True).start()

    def close(self) -> None:
        with self._lock, suppress(OSError):
            self._closed = True
            if self._is_in_place():
                self._path.unlink()
        self._listener.close()

    def _accept(self) -> None:
        while not self._closed:
            try:
                client = self._listener.accept()[0]
            except TimeoutError:
                self._keep_listening()
            except OSError:  # it is closed, or out of descriptors for now
                time.sleep(CHECK_SOCKET_S)
            else:
                self._admit(client)
                threading.Thread(target=self._serve, args=(client,), name="client", daemon=True).start()

    def _admit(self, client: socket.socket) -> None:
        with self._lock:
            if len(self._clients) >= MAX_CONTROL_CLIENTS:
                # Refusing newcomers instead would let stalled clients lock everyone out.
                del self._clients[oldest := min(self._clients, key=self._clients.__getitem__)]
                with suppress(OSError):
                    oldest.shutdown(socket.SHUT_RDWR)
            self._clients[client] = False

    def _serve(self, client: socket.socket) -> None:
        caller, last = Caller(), False
        with client, client.makefile("rb") as lines, suppress(OSError):  # it has gone, or stalled
            try:
                client.settimeout(CLIENT_TIMEOUT_S)
                line = lines.readline(MAX_CONTROL_REQUEST_BYTES + 1)
                with self._lock:
                    self._clients[client] = True
                threading.Thread(target=self._run, args=(line, caller), name="command", daemon=True).start()
                while not (last or caller.gone.is_set()):
                    try:
                        reply, last = caller.replies.get(timeout=KEEP_ALIVE_S)
                        client.sendall(_ENCODER.encode(reply) + b"\n")
                    except queue.Empty:
                        client.sendall(b"\n")
            finally:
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

    def _keep_listening(self) -> None:
        """Make the socket again if it has been removed. Commands that are under way go on."""
        with self._lock:
            if self._closed or self._is_in_place():
                return
            try:
                removed, (self._listener, self._identity) = self._listener, _listen(self._path)
            except InputError as error:
                if str(error) != self._problem:
                    log.error("the control socket is gone, and commands cannot reach this daemon: %s", error)
                self._problem = str(error)
            else:
                removed.close()
                self._problem = None
                log.warning("the control socket %s was removed; it has been made again", self._path)

    def _is_in_place(self) -> bool:
        try:
            return os.path.samestat(self._path.stat(), self._identity)
        except OSError:
            return False


def socket_remedy() -> str:
    """Return what to do about a control socket that cannot be made."""
    return "set another control_socket" + ", in /run/beamctl, where the service may write" * in_service()


def _listen(path: Path) -> tuple[socket.socket, os.stat_result]:
    """Return the listening socket, and the status by which its file is known again."""
    try:
        path.parent.mkdir(mode=FOLDER_MODE, parents=True, exist_ok=True)
        with socket_address(path) as address, ExitStack() as on_failure:
            _remove_if_stale(path, address)
            listener = on_failure.enter_context(socket.socket(socket.AF_UNIX))
            listener.bind(address)
            path.chmod(SOCKET_MODE)  # nobody can connect before `listen`
            listener.listen(_BACKLOG)
            listener.settimeout(CHECK_SOCKET_S)
            identity = path.stat()
            on_failure.pop_all()
    except OSError as error:
        raise InputError(f"cannot listen on {path}: {error.strerror or error}; {socket_remedy()}") from error
    return listener, identity


def _remove_if_stale(path: Path, address: str) -> None:
    if not os.path.lexists(path):
        return
    status = path.lstat()
    # An empty file holds nothing to lose; a copied or restored folder leaves one where the socket was.
    if not (stat.S_ISSOCK(status.st_mode) or (stat.S_ISREG(status.st_mode) and status.st_size == 0)):
        raise InputError(f"control_socket {path} exists and is no socket; move it, or set another path")
    with socket.socket(socket.AF_UNIX) as probe, suppress(BlockingIOError):
        probe.setblocking(False)
        try:
            probe.connect(address)
        except ConnectionRefusedError:
            path.unlink()
            return
    raise InputError(f"another daemon is already running on {path}; stop it, or set another control_socket")
