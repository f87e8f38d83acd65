"""The device kind `rig:FILE`, and its options."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from drivers.errors import InputError
from drivers.registry import Driver
from drivers.spec import DeviceSpec

if TYPE_CHECKING:
    from drivers.rig.bench import Rig

# The steerer's keys that the device text may replace, each with the words that it takes besides a file.
_OPTIONS = {"codebook": ("dft", "wide", "none"), "calibration": ("none", "optional", "factory")}


def unopened_rig(device: str, base_dir: Path | None = None, half: bool = False) -> Rig | None:
    """Check the rig that device text names, if it names one. With `half`, a steerer or a meter will do."""
    spec = DeviceSpec(device, base_dir)
    return _parse(spec, half) if spec.kind == "rig" else None


def _parse(spec: DeviceSpec, half: bool = False) -> Rig:
    from drivers.rig.assembly import assemble

    if not spec.target:
        raise InputError(f"{spec.owner}: name the rig's file, as in rig:bench.yaml")
    spec.allow(*_OPTIONS, *(f"rx_{key}" for key in _OPTIONS))
    overrides: dict[str, dict[str, str]] = {"steerer": {}, "rx_steerer": {}}
    for name, keys in overrides.items():
        for key, words in _OPTIONS.items():
            if text := spec.text(name.replace("steerer", key)):
                is_word = text.lower() in words and not spec.resolve(text).is_file()
                keys[key] = text.lower() if is_word else str(spec.resolve(text).absolute())
    return assemble(spec.resolve(spec.target), overrides, half)


driver: Driver[Any] = Driver(
    "a steerer and a meter, described in a file: rig:bench.yaml",
    _parse,
    lambda rig: rig.open(),
    reads_codebook=True,
)
