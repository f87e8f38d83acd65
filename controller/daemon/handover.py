"""Which old links a new link waits for after a reload, so that a late `RF OFF` cannot follow its `RF ON`.

Device text does not tell which instruments a radio uses: a rig file may have any name, and a host or a port
may have several. So a new link waits for every old one, with the exceptions in `Hardware`.
"""

from __future__ import annotations

from typing import NamedTuple

from controller.daemon.config import FileStamps
from drivers.spec import DeviceSpec

_MODEL_KINDS = ("sim", "replay")


class Hardware(NamedTuple):
    """What a link's device text tells of its instruments."""

    address: str
    names_a_file: bool

    def may_be(self, other: Hardware) -> bool:
        """Return False for two plain addresses that differ. Only then is a hung old link passed over."""
        return self.names_a_file or other.names_a_file or self.address == other.address


def hardware_of(device: str, stamps: FileStamps) -> Hardware | None:
    """Return None for a simulated or replayed radio, which waits for no link and holds up none."""
    spec = DeviceSpec(device)
    return None if spec.kind in _MODEL_KINDS else Hardware(spec.address, bool(stamps))
