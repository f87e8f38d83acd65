"""One steerer has one user on a host.

The lock is a name in the abstract namespace of Unix sockets. Unlike a file, it is the same for every user,
shows through systemd's PrivateTmp, and ends with its process, even on SIGKILL.
"""

import os
import re
import socket
import struct
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from hashlib import sha256

from drivers.errors import DeviceError

_NETWORK = re.compile(r"[\w+]+://(\[.+?]|[^/:]+)(:\d+.*?)/?")
_CREDENTIALS = struct.Struct("3i")  # process, user and group


def steerer_name(identity: str) -> str:
    """Return an address in the form that its other spellings share."""
    if identity.startswith("/"):
        return os.path.realpath(identity)
    found = _NETWORK.fullmatch(identity)
    return re.sub("^localhost$", "127.0.0.1", found[1].lower()) + found[2] if found else identity


def hold(names: Iterable[str]) -> ExitStack:
    """Lock all of these steerers or none, until what is returned is closed."""
    with ExitStack() as locks:
        for alias in sorted(set().union(*map(_aliases, names))):
            locks.enter_context(_lock(alias))
        return locks.pop_all()


def _aliases(name: str) -> set[str]:
    """Return a steerer's name, and those that it has by the numbers of its host."""
    with suppress(OSError, UnicodeError):
        if found := re.fullmatch(r"([\w.-]+)(:\d+.*)", name):
            return {name, *(number + found[2] for number in socket.gethostbyname_ex(found[1])[2])}
    return {name}


def _lock(name: str) -> socket.socket:
    address = f"\0beamctl-steerer-{sha256(name.encode(errors='replace')).hexdigest()}"
    lock = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
    try:
        lock.bind(address)
    except OSError:
        with lock:
            lock.connect_ex(address)
            pid = _CREDENTIALS.unpack(
                lock.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
            )[0]
        holder = f"process {pid}" if pid else "another process"
        raise DeviceError(
            f"the steerer at {name} is in use by {holder} on {socket.gethostname()}; "
            "stop that, or serve several stations from one rig with `meters`"
        ) from None
    lock.listen()
    return lock
