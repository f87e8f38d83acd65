"""Remedies for the errors that the sandbox of the units in deploy/systemd causes."""

import os
import pwd
from contextlib import suppress
from pathlib import Path

_UNITS = {"/run/beamctl": "beamctl", "/run/beamctl-share": "beamctl-share"}
_LIFTED_BY = {
    "/home": "ProtectHome=read-only",
    "/root": "ProtectHome=read-only",
    "/run/user": "ProtectHome=read-only",
    "/tmp": "PrivateTmp=no",
    "/var/tmp": "PrivateTmp=no",
}


def in_service() -> bool:
    """Return whether this is the service: systemd gave it its folder, or its user cannot log in."""
    if os.environ.get("RUNTIME_DIRECTORY") in _UNITS:
        return True
    try:
        return pwd.getpwuid(os.geteuid()).pw_shell.endswith("/nologin")
    except KeyError:
        return False


def unit_remedy(line: str) -> str:
    """Return the advice to add a line to the unit."""
    unit = _UNITS.get(os.environ.get("RUNTIME_DIRECTORY", ""), "beamctl")
    return f"add {line} with `systemctl edit {unit}`, and restart the service"


def hidden_path_remedy(path: str | os.PathLike[str]) -> str | None:
    """Return what to do about a path that could not be opened, if the sandbox hides it from this process."""
    if in_service() and "\0" not in os.fspath(path):
        for folder, line in _LIFTED_BY.items():
            if Path(os.path.realpath(path)).is_relative_to(folder):
                return f"the service's sandbox hides {folder}; move it out of there, or {unit_remedy(line)}"
    return None


def read_only_remedy(folder: Path) -> str | None:
    """Return what to do about a folder that could not be written to, if the sandbox makes it read-only."""
    with suppress(OSError):
        if in_service() and os.statvfs(nearest_existing(folder)).f_flag & os.ST_RDONLY:
            line = f"ReadWritePaths={folder.absolute()}"
            return f"the service's sandbox makes that folder read-only; {unit_remedy(line)}"
    return None


def nearest_existing(path: Path) -> Path:
    """Return the path itself, or else the folder in which it would be made."""
    path = path.absolute()
    return next(place for place in (path, *path.parents) if os.path.exists(place))  # noqa: PTH110 (never raises)
