"""A record of the rigs that may be on, so that the start after a crash can switch them off.

It is found by the configuration's path alone: that file, and the rigs' own, may since have been broken.
"""

import hashlib
import logging
import os
from contextlib import suppress
from pathlib import Path

import msgspec

from controller.daemon.config import FOLDER_MODE, Hardware, load_config, state_home
from drivers.errors import BeamctlError, InputError, StopError
from drivers.files.writing import write_file
from drivers.rig import switch_off, unopened_rig

Rigs = list[tuple[str, str, Hardware]]
"""The name, device text and hardware of each link."""

log = logging.getLogger(__name__)


class LeftOn:
    def __init__(self, config_path: Path | None) -> None:
        digest = hashlib.sha256(os.fsencode(config_path.resolve() if config_path else "")).hexdigest()
        self._config_path, self._path = config_path, state_home() / f"rigs-{digest[:16]}.json"
        self.rigs: Rigs = []
        with suppress(OSError, msgspec.DecodeError):
            self.rigs = msgspec.json.decode(self._path.read_bytes(), type=Rigs)

    def record(self, rigs: Rigs) -> None:
        before, self.rigs = self.rigs, rigs
        try:
            if rigs and rigs != before:
                self._path.parent.mkdir(mode=FOLDER_MODE, parents=True, exist_ok=True)
                write_file(self._path, msgspec.json.encode(rigs), 0o600, keep=False)
            elif before and not rigs:
                self._path.unlink(missing_ok=True)
        except (OSError, InputError) as error:
            log.warning("after a crash, a rig whose files are broken would stay on: %s", error)

    def switch_off(self) -> None:
        """For a daemon that cannot start: stop the recorded rigs, and those that its file still names."""
        names = {hardware.stop_plan: name for name, _, hardware in self.rigs if hardware.stop_plan}
        with suppress(InputError):
            config = load_config(self._config_path, with_devices=False)
            for name, link in config.settings.links.items():
                with suppress(InputError):
                    if rig := unopened_rig(link.device, config.base_dir):
                        names[rig.stop_plan] = name
        for plan, name in names.items():
            try:
                switch_off(plan)
                self.record([rig for rig in self.rigs if rig[2].stop_plan != plan])
            except BeamctlError as error:
                if isinstance(error, StopError | InputError):  # otherwise another beamctl has the rig
                    log.error("link %s could not be switched off: %s", name, error)
