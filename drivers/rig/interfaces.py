"""The parts of a rig. None touches a device until it is opened, and each is used by one thread only."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

from drivers.codebook import Beam


@dataclass(frozen=True, slots=True)
class PhasedBeam(Beam):
    """A beam with what each element is set to, element 0 first. Only shifters with steps have codes."""

    phases_deg: tuple[float, ...] = ()
    phase_codes: tuple[int, ...] = ()
    amplitudes: tuple[float, ...] = ()

    @classmethod
    def of(
        cls,
        beam: Beam,
        phases_deg: tuple[float, ...],
        phase_codes: tuple[int, ...],
        amplitudes: tuple[float, ...],
    ) -> Self:
        entry = beam.id, beam.azimuth_deg, beam.elevation_deg, beam.role, beam.columns
        return cls(*entry, phases_deg, phase_codes, amplitudes)


class Connection(Protocol):
    """The way to one device, which several instruments may share."""

    @property
    def is_open(self) -> bool:
        """False before `open`, and once the connection is lost."""

    def open(self) -> None: ...

    def close(self) -> None: ...


class Instrument(Protocol):
    """Once `start` is called, it counts as on, unless it has a `may_be_on` that is False."""

    def start(self) -> None: ...

    def stop_steps(self) -> Sequence[Callable[[], object]]:
        """Return what leaves the device safe, in steps, so that one that fails does not skip the rest."""


class Steerer(Instrument, Protocol):
    def steer(self, beam: Beam) -> None:
        """Set the beam, which is a `PhasedBeam` if the array takes phases."""


class Meter(Instrument, Protocol):
    def read(self) -> float:
        """Return a reading, in the meter's own unit, that was begun after this call."""
