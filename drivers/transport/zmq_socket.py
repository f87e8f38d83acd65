"""ZeroMQ sockets that neither hang an exit nor take unbounded messages."""

import os
import socket
from collections.abc import Callable
from pathlib import Path

import zmq

from drivers.errors import DeviceError, InputError
from drivers.limits import MAX_LINKS
from drivers.transport.tcp import host_and_port, why_unreachable

Socket = zmq.Socket[bytes]


def endpoint_of(address: str, resolve: Callable[[str], Path]) -> str:
    """Return ZeroMQ's name for a `zmq+tcp://` or `zmq+ipc://` address. `resolve` places a socket's path."""
    scheme, _, place = address.partition("://")
    transport = scheme.lower().removeprefix("zmq+")
    if transport not in ("tcp", "ipc") or not place:
        raise InputError(f"'{address}' must be written zmq+tcp://HOST:PORT or zmq+ipc:///PATH")
    if transport == "ipc" and not place.startswith("@"):
        place = str(resolve(place))
    endpoint = f"{transport}://{place.rstrip('/')}"
    check_endpoint(endpoint)
    return endpoint


def check_endpoint(endpoint: str) -> None:
    """Raise `InputError` unless this is `tcp://host:port` or `ipc://path`."""
    transport, _, rest = endpoint.partition("://")
    if transport == "tcp":
        host_and_port(endpoint)
    elif transport != "ipc" or not rest:
        raise InputError(f"ZeroMQ endpoint '{endpoint}' must be written tcp://HOST:PORT or ipc://PATH")
    elif len(os.fsencode(rest)) > zmq.IPC_PATH_MAX_LEN:
        raise InputError(f"the socket path {rest} is over {zmq.IPC_PATH_MAX_LEN} bytes; choose a shorter one")


def new_socket(kind: int, max_message_bytes: int, **options: int | bytes) -> Socket:
    """Return a socket with these options, named as pyzmq names them (`rcvtimeo=100`). The caller closes it.

    A peer that sends a message above the limit is disconnected.
    """
    context: zmq.Context[Socket] = zmq.Context.instance()
    context.set(zmq.MAX_SOCKETS, 4 * MAX_LINKS)
    try:
        created = context.socket(kind)
    except zmq.ZMQError as error:
        raise DeviceError(f"cannot make a ZeroMQ socket: {error}; raise the limit on open files") from error
    for name, value in {"linger": 0, "maxmsgsize": max_message_bytes, **options}.items():
        setattr(created, name, value)
    return created


def connect_socket(kind: int, endpoint: str, max_message_bytes: int, **options: int | bytes) -> Socket:
    """Return a `new_socket` that connects, and reconnects, in the background."""
    check_endpoint(endpoint)
    connected = new_socket(kind, max_message_bytes, ipv6="[" in endpoint, **options)
    try:
        connected.connect(endpoint)
    except zmq.ZMQError as error:
        connected.close()
        raise InputError(f"cannot use ZeroMQ endpoint '{endpoint}': {error.strerror}") from error
    return connected


def why_absent(endpoint: str) -> str | None:
    """Return why a plain connection to a silent endpoint fails, which ZeroMQ hides; None if it succeeds."""
    try:
        if endpoint.startswith("tcp://"):
            socket.create_connection(host_and_port(endpoint), 0.5).close()
        else:
            path = endpoint.removeprefix("ipc://")
            with socket.socket(socket.AF_UNIX) as plain:
                plain.settimeout(0.5)
                plain.connect("\0" + path[1:] if path.startswith("@") else path)
    except OSError as error:
        return why_unreachable(error)
    return None
