"""systemd's notification protocol, as in sd_notify(3). Without a NOTIFY_SOCKET it does nothing."""

import logging
import math
import os
import socket

from controller.daemon.formatting import printable

_SEND_S = 0.1
"""The main thread sends, so a full queue at systemd may cost it only part of a tick."""

log = logging.getLogger(__name__)


class Notifier:
    """Takes the variables out of the environment, so that a rig's child process does not see them."""

    def __init__(self) -> None:
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self._status = ""
        self._failed = False
        microseconds = os.environ.pop("WATCHDOG_USEC", "")
        ours = os.environ.pop("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.watchdog_s = (int(microseconds) / 1e6 if ours and microseconds.isdecimal() else 0) or math.inf
        """The time after which systemd ends a daemon that has not reported itself healthy."""

    def report(self, status: str, healthy: bool) -> None:
        """Feed the watchdog, and set the line that `systemctl status` shows."""
        if healthy and self.watchdog_s < math.inf:
            self.send("WATCHDOG=1")
        if status != self._status:
            self._status = status
            self.send(f"STATUS={printable(status)}")

    def send(self, message: str) -> None:
        if not self._address:
            return
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.settimeout(_SEND_S)
                sender.sendto(message.encode(), self._address)
        except OSError as error:
            if not self._failed:
                log.warning("cannot notify systemd at %s: %s", self._address, error)
            self._failed = True
