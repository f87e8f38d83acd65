"""The parts of a rig. None touches a device until it is opened, and each is used by one thread only."""

from collections.abc import Callable, Sequence
from typing import Protocol

from drivers.codebook import Beam


class Connection(Protocol):
    """The way to one device, which several instruments may share."""

    @property
    def is_open(self) -> bool:
        """False before `open`, and once the connection is lost."""

    def open(self) -> None: ...

    def close(self) -> None: ...


class Instrument(Protocol):
    def start(self) -> None: ...

    def stop_steps(self) -> Sequence[Callable[[], object]]:
        """Return what leaves the device safe, in steps, so that one that fails does not skip the rest."""


class Steerer(Instrument, Protocol):
    def steer(self, beam: Beam) -> None: ...


class Meter(Instrument, Protocol):
    def read(self) -> float:
        """Return a reading, in the meter's own unit, that was begun after this call."""
