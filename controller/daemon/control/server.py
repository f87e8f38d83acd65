"""The control socket's server. No client, however slow, wrong or greedy, holds up another or a link."""

import asyncio
import logging
import os
import socket
import stat
import struct
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import msgspec

from controller.daemon.control.protocol import KEEP_ALIVE_S, socket_address
from controller.daemon.runtime_paths import FOLDER_MODE
from controller.daemon.start_check import socket_remedy
from drivers.errors import BeamctlError, InputError
from drivers.limits import MAX_CONTROL_CLIENTS, MAX_CONTROL_REQUEST_BYTES, MAX_CONTROL_REQUESTS_PER_S

CLIENT_TIMEOUT_S = 10.0
"""How long a client may take to send its request, and again to read the reply."""
CHECK_SOCKET_S = 1.0
"""How often the socket's file is looked at, which a cleaner of /tmp or a careless `rm` may remove."""
SOCKET_MODE = 0o660
"""Connecting takes write permission, so the daemon's user and group have control and nobody else."""
_BACKLOG = 512
"""Connections that wait to be accepted. asyncio's 100 would refuse some of a burst of commands."""

Answer = Callable[[bytes], Awaitable[object]]

# A radio of another package may hand out numpy's numbers.
_ENCODER = msgspec.json.Encoder(enc_hook=lambda number: number.tolist())

log = logging.getLogger(__name__)


class ControlServer:
    """Holds the socket from construction until `close`, and answers once `start` has been called."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._listener, self._identity = _listen(path)
        self._server: asyncio.Server | None = None
        self._clients = 0
        self._awaited: dict[asyncio.StreamWriter, None] = {}
        """The clients that the server is waiting for, the oldest first."""
        self._second = 0
        self._requests_by_process: Counter[int] = Counter()

    async def start(self, answer: Answer) -> None:
        self._answer = answer
        self._server = await asyncio.start_unix_server(
            self._serve, sock=self._listener, limit=MAX_CONTROL_REQUEST_BYTES, backlog=_BACKLOG
        )

    async def keep_listening(self) -> None:
        """Make the socket again whenever it has been removed. Commands that are under way go on."""
        problem = None
        while True:
            await asyncio.sleep(CHECK_SOCKET_S)
            if self._is_in_place():
                continue
            try:
                listener, identity = _listen(self._path)
            except InputError as error:
                if str(error) != problem:
                    log.error("the control socket is gone, and commands cannot reach this daemon: %s", error)
                problem = str(error)
                continue
            (self._server or self._listener).close()
            self._listener, self._identity, self._server, problem = listener, identity, None, None
            await self.start(self._answer)
            log.warning("the control socket %s was removed; it has been made again", self._path)

    def close(self) -> None:
        if self._is_in_place():
            with suppress(OSError):
                self._path.unlink()
        (self._server or self._listener).close()

    def _is_in_place(self) -> bool:
        try:
            return os.path.samestat(self._path.stat(), self._identity)
        except OSError:
            return False

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients += 1
        if self._clients > MAX_CONTROL_CLIENTS and self._awaited:
            # Refusing newcomers instead would let stalled clients lock everyone out.
            stalled = next(iter(self._awaited))
            del self._awaited[stalled]
            stalled.transport.abort()
        try:
            writer.transport.set_write_buffer_limits(0)
            writer.write(_ENCODER.encode(await self._reply(reader, writer)) + b"\n")
            await self._await_client(writer, writer.drain())
        except (OSError, asyncio.CancelledError):
            pass  # the client has gone or stalled, or the daemon is stopping
        finally:
            self._clients -= 1
            writer.transport.abort()

    async def _reply(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> dict[str, object]:
        try:
            try:
                line = await self._await_client(writer, reader.readline())
            except ValueError:
                raise InputError(f"a request holds at most {MAX_CONTROL_REQUEST_BYTES} bytes") from None
            self._check_rate(writer)
            return {"result": await self._answer_with_keep_alive(line or b"", writer)}
        except BeamctlError as error:
            return {"error": str(error), "exit_code": error.exit_code}
        except OSError:
            raise
        except Exception as error:
            log.exception("a control request failed")
            return {"error": f"the daemon failed with {error!r}; see its log", "exit_code": 1}

    async def _await_client(
        self, writer: asyncio.StreamWriter, step: Awaitable[bytes | None]
    ) -> bytes | None:
        self._awaited[writer] = None
        try:
            async with asyncio.timeout(CLIENT_TIMEOUT_S):
                return await step
        finally:
            self._awaited.pop(writer, None)

    async def _answer_with_keep_alive(self, line: bytes, writer: asyncio.StreamWriter) -> object:
        """If the client has gone, the keep-alive fails, which cancels its command."""
        answer = asyncio.ensure_future(self._answer(line))
        try:
            while not (await asyncio.wait([answer], timeout=KEEP_ALIVE_S))[0]:
                writer.write(b"\n")
                await self._await_client(writer, writer.drain())
            return answer.result()
        finally:
            answer.cancel()

    def _check_rate(self, writer: asyncio.StreamWriter) -> None:
        """Count by process, so that one runaway script does not use up the others' share."""
        if (second := int(time.monotonic())) != self._second:
            self._second = second
            self._requests_by_process.clear()
        process = _peer_process(writer.get_extra_info("socket"))
        self._requests_by_process[process] += 1
        if self._requests_by_process[process] > MAX_CONTROL_REQUESTS_PER_S:
            raise BeamctlError(f"more than {MAX_CONTROL_REQUESTS_PER_S} requests in a second; ask less often")


def _peer_process(connection: socket.socket) -> int:
    if not hasattr(socket, "SO_PEERCRED"):
        return 0
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3i"))
    return int(struct.unpack("3i", credentials)[0])


def _listen(path: Path) -> tuple[socket.socket, os.stat_result]:
    """Return the listening socket, and the status by which its file is known again."""
    try:
        path.parent.mkdir(mode=FOLDER_MODE, parents=True, exist_ok=True)
        with socket_address(path) as address, ExitStack() as on_failure:
            _remove_if_stale(path, address)
            listener = on_failure.enter_context(socket.socket(socket.AF_UNIX))
            listener.bind(address)
            path.chmod(SOCKET_MODE)  # nobody can connect before `listen`
            listener.listen()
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
