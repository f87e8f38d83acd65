"""The parts of a rig. None touches a device until it is opened, and each is used by one thread only."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

from drivers.codebook import Beam


@dataclass(frozen=True, slots=True)
class PhasedBeam(Beam):
    """A beam with what each element is set to, element 0 first. Only shifters with `bits` have codes."""

    bits: int = 0
    phases_deg: Sequence[float] = ()
    phase_codes: Sequence[int] = ()
    amplitudes: Sequence[float] = ()

    @classmethod
    def of(cls, beam: Beam, bits: int, *settings: Sequence[Any]) -> Self:
        return cls(beam.id, beam.azimuth_deg, beam.elevation_deg, beam.role, beam.columns, bits, *settings)


class Connection(Protocol):
    """The way to one device, which several instruments may share."""

    @property
    def is_open(self) -> bool:
        """False before `open`, and once the connection is lost."""

    def open(self) -> None: ...

    def close(self) -> None: ...


class Instrument(Protocol):
    def start(self) -> None:
        """Most instruments need no more than an open connection."""
        return

    def stop_steps(self) -> Sequence[Callable[[], object]]:
        """Return what leaves the device safe, in steps, so that one that fails does not skip the rest."""
        return []


class Steerer(Instrument, Protocol):
    """It may have `travel_s(from_id, to_id)`, `store(station, beam)`, and a `refusal` to start."""

    def steer(self, beam: Beam) -> None:
        """Set the beam, which is a `PhasedBeam` if the array takes phases."""


class Meter(Instrument, Protocol):
    unit: str
    """A key of `drivers.units.CONVERSIONS`."""

    def read(self) -> float:
        """Return a reading, in the meter's own unit, that was begun after this call."""
