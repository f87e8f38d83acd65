"""The device kind `rig:FILE`, and its options."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from drivers.errors import InputError
from drivers.registry import Driver
from drivers.spec import DeviceSpec

if TYPE_CHECKING:
    from drivers.rig.radio import Rig

# For each option of the device text: the section and key that it replaces, and the words that it takes.
_OPTIONS = {
    "codebook": ("steerer", "codebook", ("dft", "wide")),
    "rx_codebook": ("rx_steerer", "codebook", ("dft", "wide")),
    "calibration": ("steerer", "calibration", ("none",)),
    "rx_calibration": ("rx_steerer", "calibration", ("none",)),
}


def _parse(spec: DeviceSpec) -> Rig:
    from drivers.rig.assembly import assemble

    if not spec.target:
        raise InputError(f"{spec.owner}: name the rig's file, as in rig:bench.yaml")
    spec.allow(*_OPTIONS)
    overrides: dict[str, dict[str, Path]] = {}
    for option, (section, key, words) in _OPTIONS.items():
        if text := spec.text(option):
            # A word is no path, unless a file of that name is there.
            is_word = text.lower() in words and not spec.resolve(text).is_file()
            overrides.setdefault(section, {})[key] = (
                Path(text.lower()) if is_word else spec.resolve(text).absolute()
            )
    return assemble(spec.resolve(spec.target), overrides)


driver = Driver(
    "a steerer and a meter, described in a file: rig:bench.yaml",
    _parse,
    lambda rig: rig.open(),
    reads_codebook=True,
)
