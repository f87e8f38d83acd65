"""What a start needs of this host beyond a valid file, so that no restart takes down a daemon that works."""

import os

from controller.daemon.config import OFF, Config, parse_listen
from controller.daemon.monitoring.listener import bind
from drivers.errors import InputError
from drivers.sandbox import in_service, nearest_existing


def check_start(config: Config, running_at: str | None) -> None:
    """Raise `InputError` if a daemon would not start. `running_at` is the old one's HTTP address."""
    socket_path, state_dir = config.paths
    folder = nearest_existing(socket_path.parent)
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(f"cannot make {socket_path}: {folder} is not writable; {socket_remedy()}")
    if os.path.isfile(state_dir):  # noqa: PTH113
        raise InputError(f"state_dir {state_dir} is a file; name a folder")
    listen = config.settings.metrics.listen
    if listen is None or listen == OFF:
        return
    if running_at is not None and parse_listen(listen)[1] == parse_listen(running_at)[1]:
        # The port will be free by then, so only the host is in question.
        listen = f"{listen.rpartition(':')[0]}:0"
    bind(listen).close()


def socket_remedy() -> str:
    """Return what to do about a control socket that cannot be made."""
    return "set another control_socket" + ", in /run/beamctl, where the service may write" * in_service()
