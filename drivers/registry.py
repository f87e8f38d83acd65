"""Finds the driver for a device text through the `beamctl.drivers` entry points, and opens the radio."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Generic, TypeVar

from drivers.errors import InputError
from drivers.plugins import load_plugin
from drivers.spec import DeviceSpec

if TYPE_CHECKING:
    from drivers.codebook import Codebook
    from drivers.radio import Radio

GROUP = "beamctl.drivers"
Settings = TypeVar("Settings")


@dataclass(frozen=True)
class Driver(Generic[Settings]):
    """A driver in two steps, so that a configuration can be checked without touching the device.

    Any callable from a `DeviceSpec` to a radio also serves as a driver.
    """

    summary: str
    parse: Callable[[DeviceSpec], Settings]
    connect: Callable[[Settings], Radio]
    reads_codebook: bool = False
    """Whether `parse` handles `codebook=` itself; otherwise that file replaces the radio's codebook."""

    def __call__(self, spec: DeviceSpec) -> Radio:
        return self.connect(self.parse(spec))


@contextmanager
def open_radio(spec: str, *, base_dir: Path | None = None) -> Iterator[Radio]:
    """Open the radio that `--device` text names, and close it after. Relative paths start at `base_dir`."""
    device = DeviceSpec(spec, base_dir)
    driver, codebook = _prepare(device)
    with closing(driver(device)) as radio:
        if codebook is not None:
            _replace_codebook(radio, codebook, device)
        yield radio


def check_device(spec: str, *, base_dir: Path | None = None) -> object:
    """Raise `InputError` for whatever can be found wrong with device text without opening the device.

    Return the driver's settings, if it has any. Their `steerers` name the arrays that it would steer.
    """
    device = DeviceSpec(spec, base_dir)
    driver, _ = _prepare(device)
    return driver.parse(device) if isinstance(driver, Driver) else None


def _prepare(device: DeviceSpec) -> tuple[Callable[[DeviceSpec], Radio], Codebook | None]:
    driver = load_plugin(GROUP, device.kind, "device kind")
    path = device.path("codebook")
    if path is None or (isinstance(driver, Driver) and driver.reads_codebook):
        return driver, None
    from drivers.codebook import Codebook

    return driver, Codebook.load(path)


def _replace_codebook(radio: Radio, codebook: Codebook, device: DeviceSpec) -> None:
    known = {beam.id for beam in radio.codebook.beams}
    for beam in codebook.beams:
        if beam.role != "excluded" and beam.id not in known:
            raise InputError(
                f"{device.owner}: codebook {device.text('codebook')} has beam {beam.id}, "
                f"but the device's {len(known)} beams run from {min(known)} to {max(known)}"
            )
    radio.codebook = codebook  # type: ignore[misc]
