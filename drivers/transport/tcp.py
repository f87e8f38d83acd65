"""TCP connections."""

import socket
from urllib.parse import urlsplit

from drivers.errors import DeviceError, InputError


def host_and_port(url: str) -> tuple[str, int]:
    """Return the host and port of `scheme://host:port`."""
    try:
        parts = urlsplit(url)
        if parts.hostname and parts.port is not None and parts.hostname.encode("idna"):
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise InputError(f"'{url}' must be written {url.partition(':')[0]}://HOST:PORT, with a port up to 65535")


def connect(url: str, timeout_s: float) -> socket.socket:
    """Connect to `scheme://host:port`."""
    try:
        connection = socket.create_connection(host_and_port(url), timeout_s)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    except OSError as error:
        raise DeviceError(f"cannot reach {url}: {why_unreachable(error)}") from error
    return connection


def why_unreachable(error: OSError) -> str:
    """Return the likely cause of a failed connection, and the remedy."""
    if isinstance(error, socket.gaierror):
        return "the host name is unknown; check its spelling"
    if isinstance(error, ConnectionRefusedError | FileNotFoundError):
        return "nothing listens there; start its server, or check the address"
    if isinstance(error, TimeoutError):
        return "the host does not answer; check its power, the network and any firewall"
    if isinstance(error, PermissionError):
        return "permission denied; check the socket's owner and mode, or the firewall"
    return f"{error.strerror or error}; check the address and the network"
