"""Serves a radio on a ZeroMQ endpoint, in the clear or with CURVE."""

import errno
import socket
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import NoReturn

import zmq

from drivers.errors import InputError
from drivers.limits import MAX_WIRE_MESSAGE_BYTES
from drivers.transport.tcp import host_and_port
from drivers.transport.zmq_socket import endpoint_of, is_loopback, new_socket, why_absent
from drivers.wire.keys import read_key_pair, read_public_key
from drivers.wire.server.faults import Faults
from drivers.wire.server.responder import IDLE_S, Answerer
from drivers.wire.zmq_transport import receive_frame, send_frame

_NO_NUMBER = b"ERR a request starts with a sequence number, as in: 1 INFO"


class ZmqPort:
    """With `key`, the server's secret key file, only clients whose public keys are in `allowed` get in."""

    def __init__(
        self,
        address: str,
        key: Path | None,
        allowed: Sequence[Path],
        faults: Faults | None = None,
        open_to_all: bool = False,
    ) -> None:
        if bool(key) != bool(allowed):
            raise InputError("CURVE needs both --key and --allow; see `beamctl keygen --help`")
        endpoint = endpoint_of(address, lambda name: Path(name).expanduser().absolute())
        self._faults = faults or None
        with ExitStack() as stack:
            curve = _start_curve(stack, key, allowed) if key else {}
            # REP is the faster, but only ROUTER can answer a request twice or not at all.
            kind, idle_ms = zmq.ROUTER if faults else zmq.REP, round(IDLE_S * 1e3)
            self._socket = new_socket(kind, endpoint, MAX_WIRE_MESSAGE_BYTES, rcvtimeo=idle_ms, **curve)
            stack.callback(self._socket.close)
            self.address = "zmq+" + self._bind(endpoint, open_to_all or key is not None)
            if endpoint.startswith("ipc://") and not endpoint.startswith("ipc://@"):
                stack.callback(Path(endpoint.removeprefix("ipc://")).absolute().unlink, missing_ok=True)
            self.close = stack.pop_all().close

    def serve(self, responder: Answerer) -> NoReturn:
        bound, answer, faults = self._socket, responder.answer, self._faults
        while True:
            try:
                while faults is None:
                    send_frame(bound, answer(receive_frame(bound)) or _NO_NUMBER)
                *envelope, request = bound.recv_multipart()
                for line in faults.respond(answer, request):
                    bound.send_multipart([*envelope, line])
            except zmq.Again:
                responder.keep_time()
            except zmq.ZMQError as error:
                # REP refuses to reply before the last frame of a message, which is then taken as the line.
                if error.errno != zmq.EFSM:
                    raise

    def _bind(self, endpoint: str, may_be_public: bool) -> str:
        """Bind, and return the endpoint that a client should use."""
        if endpoint.startswith("tcp://"):
            endpoint = _numeric(endpoint, may_be_public)
        else:
            _require_free(endpoint)
        try:
            self._socket.bind(endpoint)
        except zmq.ZMQError as error:
            cause = f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}"
            remedy = "stop what listens there, or " * (error.errno == errno.EADDRINUSE)
            raise InputError(f"{cause}; {remedy}choose another address") from error
        bound = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        for everywhere in ("//0.0.0.0:", "//[::]:"):
            bound = bound.replace(everywhere, f"//{socket.gethostname()}:")
        return bound


def _numeric(endpoint: str, may_be_public: bool) -> str:
    """Return a tcp endpoint with the numeric address that ZeroMQ binds to, if that may be listened on."""
    host, port = host_and_port(endpoint)
    try:
        address = f"[{host}]" if ":" in host else socket.gethostbyname(host.replace("*", "0.0.0.0"))
    except (OSError, ValueError):
        raise InputError(f"cannot listen on {endpoint}: '{host}' is not an address of this host") from None
    if not (may_be_public or is_loopback(f"tcp://{address}:{port}")):
        raise InputError(
            f"{endpoint} would let anyone on the network steer this radio; "
            "listen on 127.0.0.1, or give --key and --allow (`simulate` also takes --open)"
        )
    return f"tcp://{address}:{port or '*'}"


def _require_free(endpoint: str) -> None:
    """Refuse an ipc path that is in use, since ZeroMQ would delete whatever is there."""
    path = Path(endpoint.removeprefix("ipc://"))
    if why_absent(endpoint) is None:
        raise InputError(f"another server listens on {endpoint}; stop it, or choose another path")
    with suppress(OSError):
        if path.exists() and not path.is_socket():
            raise InputError(f"{path} exists and is not a socket; choose another path")


def _start_curve(stack: ExitStack, key: Path, allowed: Sequence[Path]) -> dict[str, int | bytes]:
    """Start checking clients' keys, and return the options of a CURVE server's socket."""
    from zmq.auth.thread import ThreadAuthenticator

    files = [file for path in allowed for file in (sorted(path.glob("*.key")) if path.is_dir() else [path])]
    if not files:
        raise InputError(
            "--allow names no .key file, so no client could connect; see `beamctl keygen --help`"
        )
    options: dict[str, int | bytes] = {**read_key_pair(key), "curve_server": True}
    keys = set(map(read_public_key, files))
    authenticator = ThreadAuthenticator(zmq.Context.instance())
    authenticator.start()
    stack.callback(authenticator.stop)
    authenticator.configure_curve_callback("*", SimpleNamespace(callback=lambda _, client: client in keys))
    return options
