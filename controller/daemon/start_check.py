"""What a start needs of this host beyond a valid file, so that no restart takes down a daemon that works."""

import os
import socket

from controller.daemon.config import OFF, Config, parse_listen
from drivers.errors import InputError
from drivers.sandbox import in_service


def check_start(config: Config, running_at: str | None) -> None:
    """Raise `InputError` if a daemon would not start. `running_at` is the old one's HTTP address."""
    socket_path, state_dir = config.paths
    folder = next(parent for parent in socket_path.parents if os.path.exists(parent))  # noqa: PTH110 (never raises)
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(f"cannot make {socket_path}: {folder} is not writable; {socket_remedy()}")
    if os.path.isfile(state_dir):  # noqa: PTH113
        raise InputError(f"state_dir {state_dir} is a file; name a folder")
    listen = config.settings.metrics.listen
    if listen is None or listen == OFF:
        return
    host, port = parse_listen(listen)
    if running_at is not None and port == parse_listen(running_at)[1]:
        port = 0  # it will be free by then, so only the host is in question
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except (OSError, UnicodeError) as error:
        code = getattr(error, "errno", None) or 0
        cause = os.strerror(code) if code > 0 else "no such host"
        raise InputError(
            f"cannot serve metrics on {listen}: {cause}; free that address, or set another in metrics.listen"
        ) from error


def socket_remedy() -> str:
    """Return what to do about a control socket that cannot be made."""
    return "set another control_socket" + ", in /run/beamctl, where the service may write" * in_service()
