"""Where a daemon keeps its socket and its state when its configuration does not say."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from drivers.errors import InputError

SYSTEM_CONFIG = Path("/etc/beamctl/beamctl.yaml")
FOLDER_MODE = 0o750
"""Of a folder that the daemon makes for its socket or its state: the same as the systemd unit gives them."""
_MAX_ADDRESS_BYTES = 100
"""unix(7) gives `sun_path` 108 bytes on Linux, and as few as 104 on the BSDs."""


class RuntimePaths(NamedTuple):
    control_socket: Path
    state_dir: Path


def default_paths(config_path: Path | None) -> RuntimePaths:
    """Return the paths for a configuration file, or for the daemon that runs without one."""
    if config_path is None:
        state_home = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))  # noqa: PTH111
        return RuntimePaths(_private_folder() / "beamctl.sock", state_home / "beamctl")
    if config_path.resolve() == SYSTEM_CONFIG.resolve():
        return RuntimePaths(Path("/run/beamctl/beamctl.sock"), Path("/var/lib/beamctl"))
    folder = config_path.absolute().parent
    return RuntimePaths(folder / f"{config_path.stem}.sock", folder / f"{config_path.stem}-state")


def may_exist(path: Path) -> bool:
    """A file in a folder that is closed to this user counts, so that the error will be about permissions."""
    try:
        return path.exists()
    except PermissionError:
        return True


@contextmanager
def socket_address(path: Path) -> Iterator[str]:
    """Yield a name to bind or connect to. A Unix address is shorter than a path may be."""
    if len(os.fsencode(path)) <= _MAX_ADDRESS_BYTES or not hasattr(os, "O_PATH"):
        yield str(path)
        return
    folder = os.open(path.parent, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)


def _private_folder() -> Path:
    runtime = os.environ.get("XDG_RUNTIME_DIR")
    if runtime and os.access(runtime, os.W_OK):
        return Path(runtime) / "beamctl"
    folder = Path(tempfile.gettempdir()) / f"beamctl-{os.getuid()}"
    # Anyone may create this name, and could then stand in for the daemon.
    if os.path.lexists(folder) and folder.lstat().st_uid != os.getuid():
        raise InputError(f"{folder} belongs to another user; set XDG_RUNTIME_DIR, or give --config")
    return folder
