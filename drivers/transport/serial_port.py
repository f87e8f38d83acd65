"""Serial ports, local or behind a terminal server: locked, in low-latency mode, with errors that explain."""

import errno
import fcntl
import grp
import re
import stat
import termios
from contextlib import suppress
from pathlib import Path

import serial

from drivers.errors import DeviceError, InputError
from drivers.sandbox import hidden_path_remedy, in_service, unit_remedy
from drivers.transport.stream import ByteStream, DescriptorStream
from drivers.transport.tcp import connect

# An unplugged port raises any of these; termios.error is not an OSError.
_PORT_ERRORS = (OSError, termios.error)
_NUMBERED_PORT = re.compile(r"/dev/tty(USB|ACM)\d+")
_UDEV_RULES = "/etc/udev/rules.d/70-beamctl.rules"


def open_serial(address: str, baud: int, timeout_s: float = 3.0) -> ByteStream:
    """Open a port's path or `rfc2217://host:port` at 8N1, or a raw `socket://` or `tcp://` port."""
    scheme = address.partition("://")[0].lower()
    if scheme in ("socket", "tcp"):
        line = connect(address, timeout_s)
        return DescriptorStream(
            line.fileno(), address, line.close, "check that its server runs and has no other client"
        )
    if scheme == "rfc2217":
        from drivers.transport.rfc2217 import Rfc2217Stream

        return Rfc2217Stream(address, baud)
    return _open_local(address, baud)


def _open_local(path: str, baud: int) -> ByteStream:
    try:
        port = serial.Serial(path, baud, exclusive=True)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} does not take baud={baud}: {error}") from error
    except _PORT_ERRORS as error:
        raise DeviceError(f"cannot open {path}: {_why_not_opened(path, error)}") from error
    # pyserial's lock binds only those who ask for it; this one stops every other opener but root.
    with suppress(*_PORT_ERRORS):
        fcntl.ioctl(port.fileno(), termios.TIOCEXCL)
    # This takes an FTDI adapter's latency timer from 16 ms to 1 ms. Ptys and many adapters have no such mode.
    with suppress(ValueError, NotImplementedError, *_PORT_ERRORS):
        port.set_low_latency_mode(True)

    def release() -> None:
        # Unsent bytes would make closing wait for a hung device, and a pty would keep the lock.
        with suppress(*_PORT_ERRORS):
            if port.out_waiting:
                port.reset_output_buffer()
        with suppress(*_PORT_ERRORS):
            fcntl.ioctl(port.fileno(), termios.TIOCNXCL)
        with suppress(*_PORT_ERRORS):
            port.close()

    if_lost = "it may have been unplugged, so check its cable and its power"
    if _NUMBERED_PORT.fullmatch(path):
        if_lost = "if it was unplugged it may come back under another name, so prefer /dev/serial/by-id/"
    return DescriptorStream(port.fileno(), path, release, if_lost)


def _why_not_opened(path: str, error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code in (errno.ENOENT, errno.EACCES) and (remedy := hidden_path_remedy(path)):
        return remedy
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        name = "see `beamctl devices` for its name"
        if path.startswith("/dev/beamctl/"):
            name = f"that {_UDEV_RULES} has its serial number"
        return f"no such port; check that the device is plugged in, and {name}"
    if code in (errno.EBUSY, errno.EAGAIN):
        return "the port is in use; close the other program (a terminal, ModemManager, `beamctl serve`)"
    if code == errno.EPERM and in_service():  # a device filter gives EPERM, and a file's mode EACCES
        return f"the service's sandbox does not allow this port; {unit_remedy(f'DeviceAllow={path} rw')}"
    if code in (errno.EACCES, errno.EPERM):
        return f"permission denied; {_access_remedy(path)}"
    if not Path(path).is_char_device():
        return f"it is not a serial port; for recorded sweeps write replay:{path}, for a rig rig:{path}"
    return f"it does not work as a serial port ({error}); see `beamctl devices`"


def _access_remedy(path: str) -> str:
    group, group_may_use = "dialout", True
    with suppress(OSError, KeyError):
        status = Path(path).stat()
        group, group_may_use = grp.getgrgid(status.st_gid).gr_name, bool(status.st_mode & stat.S_IWGRP)
    if not in_service():
        return f"add this user to the port's group '{group}' and log in again"
    if group == "root" or not group_may_use:
        return f"give the port to the group dialout, with a line in {_UDEV_RULES}"
    return unit_remedy(f"SupplementaryGroups={group}")
