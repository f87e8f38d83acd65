"""The `--device` text: an address, then comma-separated options."""

import os
import re
from pathlib import Path

from drivers.errors import InputError
from drivers.options import Options

_SERIAL_PORT = re.compile(r"[/.~]|COM\d+$", re.IGNORECASE)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
_RECORDINGS = (".csv", ".tsv", ".txt", ".log", ".json", ".jsonl", ".xlsx", ".npy", ".npz", ".mat", ".h5")
_FILE_KINDS = dict.fromkeys(_RECORDINGS, "replay") | {".yaml": "rig", ".yml": "rig"}


class DeviceSpec(Options):
    """Parsed device text.

    `zmq+tcp://host:5555,timeout=1` has the address `zmq+tcp://host:5555`, the kind `zmq` and the target
    `//host:5555`. A bare path has the kind `serial` and is its own target.
    """

    def __init__(self, text: str, base_dir: Path | None = None) -> None:
        if _CONTROL_CHARACTER.search(text.strip()):
            raise InputError(f"the device text {text[:80]!r} holds a control character; write it on one line")
        address, *items = text.strip().removesuffix(",").split(",")
        # A file name may hold commas: the options start at the first name=value.
        while ":" in address and items and "=" not in items[0] and "." in "".join(items).partition("=")[0]:
            address += "," + items.pop(0)
        self.address = address.strip()
        if not self.address:
            raise InputError("the device text has no address; try 'sim', or see `beamctl devices`")
        if _SERIAL_PORT.match(self.address):
            self.kind, self.target = "serial", self.address
        elif ":" not in self.address and (kind := _FILE_KINDS.get(Path(self.address).suffix.lower())):
            raise InputError(
                f"device {self.address}: a file needs its kind in front; write {kind}:{self.address}"
            )
        else:
            scheme, _, self.target = self.address.partition(":")
            self.kind = scheme.partition("+")[0].lower()
        self.base_dir = base_dir or Path()
        super().__init__(f"device {self.address}", items)

    def allow(self, *names: str) -> None:
        """Refuse any option that is neither among `names` nor one that every device takes."""
        super().allow(*names, "codebook")

    def resolve(self, name: str) -> Path:
        """Return a file name as a path; a relative one starts at the file that held this text."""
        # Unlike Path.expanduser, this leaves an unknown ~user as it is.
        return self.base_dir / os.path.expanduser(name)  # noqa: PTH111

    def path(self, name: str) -> Path | None:
        """Return the option `name` as a path."""
        value = self.text(name)
        return None if value is None else self.resolve(value)
