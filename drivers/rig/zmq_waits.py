"""Waiting on a ZeroMQ socket, in a way that closing the rig can end."""

from itertools import count

from drivers.errors import DeviceError
from drivers.rig.waits import CONNECT_TIMEOUT_S, CancellableWaits
from drivers.sandbox import hidden_path_remedy
from drivers.transport.zmq_socket import Socket, why_absent

_monitors = count()


def is_ready(socket: Socket, event: int, timeout_s: float, waits: CancellableWaits) -> bool:
    return any(socket.poll(round(slice_s * 1e3), event) for slice_s in waits.slices(timeout_s))


def watch(socket: Socket, events: int) -> Socket:
    """Return a socket that gets a message for each of these events of the connection."""
    # The default name is made of a descriptor, which a new socket may get before the old name is free.
    return socket.get_monitor_socket(events, f"inproc://rig-monitor-{next(_monitors)}")


def await_peer(socket: Socket, event: int, endpoint: str, wanted: str, waits: CancellableWaits) -> None:
    """Wait for the event that shows a peer; without one, close the socket and say what is missing."""
    ready = False
    try:
        ready = is_ready(socket, event, CONNECT_TIMEOUT_S, waits)
    finally:
        if not ready:
            socket.close()
    if not ready:
        hidden = endpoint.startswith("ipc:///") and hidden_path_remedy(endpoint.removeprefix("ipc://"))
        reason = hidden or why_absent(endpoint) or f"check that {wanted} is at the other end"
        raise DeviceError(f"no answer on {endpoint}: {reason}")
