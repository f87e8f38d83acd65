"""ZeroMQ sockets that neither hang an exit nor take unbounded messages."""

import ipaddress
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import zmq

from drivers.errors import DeviceError, InputError
from drivers.limits import MAX_LINKS
from drivers.sandbox import hidden_path_remedy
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
    place = place.rstrip("/")
    if transport == "tcp":
        host_and_port(f"tcp://{place}")
    elif len(os.fsencode(place)) > zmq.IPC_PATH_MAX_LEN:
        raise InputError(
            f"the socket path {place} is over {zmq.IPC_PATH_MAX_LEN} bytes; choose a shorter one"
        )
    return f"{transport}://{place}"


def is_loopback(endpoint: str) -> bool:
    host = "localhost" if endpoint.startswith("ipc://") else host_and_port(endpoint)[0]
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def new_socket(kind: int, endpoint: str, max_message_bytes: int, **options: int | bytes) -> Socket:
    """Return a socket with these options, named as pyzmq names them (`rcvtimeo=100`). The caller closes it.

    A peer that sends a message above the limit is disconnected.
    """
    context: zmq.Context[Socket] = zmq.Context.instance()
    context.set(zmq.MAX_SOCKETS, 4 * MAX_LINKS)
    try:
        created = context.socket(kind)
    except zmq.ZMQError as error:
        raise DeviceError(f"cannot make a ZeroMQ socket: {error}; raise the limit on open files") from error
    for name, value in {
        "linger": 0,
        "maxmsgsize": max_message_bytes,
        "ipv6": "[" in endpoint,
        **options,
    }.items():
        setattr(created, name, value)
    return created


def connect_socket(kind: int, endpoint: str, max_message_bytes: int, **options: int | bytes) -> Socket:
    """Return a `new_socket` that connects, and reconnects, in the background."""
    connected = new_socket(kind, endpoint, max_message_bytes, **options)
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
        return (endpoint.startswith("ipc:///") and hidden_path_remedy(path)) or why_unreachable(error)
    return None
