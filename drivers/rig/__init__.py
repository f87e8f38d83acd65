"""The device kind `rig:FILE`: steerers and meters, described in a YAML file, acting as one radio.

`assembly` reads the file into `section`s and has each one's driver (see `section.RIG_DRIVERS`) build a
`steerer` or a `meter`. `bench` starts and stops them, through one `worker` thread for each connection, and
`radio` and `stations` probe with them.
"""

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


def _parse(spec: DeviceSpec, half: bool = False) -> "Rig":
    from drivers.rig.assembly import assemble

    return assemble(spec, half)


_SUMMARY = "a steerer and a meter, described in a file: rig:bench.yaml"
driver: Driver[Any] = Driver(_SUMMARY, _parse, lambda rig: rig.open(), reads_codebook=True)
