"""The device kind `rig:FILE`: steerers and meters, described in a YAML file, acting as one radio.

`assembly` reads the file into `section`s and has each one's driver (see `section.RIG_DRIVERS`) build a
`steerer` or a `meter`. `bench` starts and stops them, through one `worker` thread for each connection, and
`radio` and `stations` probe with them.
"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drivers.registry import Driver
from drivers.spec import DeviceSpec

if TYPE_CHECKING:
    from drivers.rig.bench import Rig


def unopened_rig(device: str, base_dir: Path | None = None, half: bool = False) -> "Rig | None":
    """Check the rig that device text names, if it names one. With `half`, a steerer or a meter will do."""
    spec = DeviceSpec(device, base_dir)
    return _parse(spec, half) if spec.kind == "rig" else None


def switch_off(plan: str) -> None:
    """Send the stop commands of a rig's `stop_plan`, whatever has since become of its files."""
    spec, saved = DeviceSpec("rig:"), json.loads(plan)
    spec.target = next(iter(saved))
    _parse(spec, True, saved).switch_off()


def _parse(spec: DeviceSpec, half: bool = False, saved: dict[str, str] | None = None) -> "Rig":
    from drivers.rig.assembly import assemble

    return assemble(spec, half, saved or {})


_SUMMARY = "a steerer and a meter, described in a file: rig:bench.yaml"
driver: Driver[Any] = Driver(_SUMMARY, _parse, lambda rig: rig.open(), reads_codebook=True)
