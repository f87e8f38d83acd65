"""What the controller needs from a radio. Beams are named by their ids in the radio's codebook."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Protocol, runtime_checkable

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from drivers.codebook import Codebook


class Radio(Protocol):
    """Four members make a radio. A transport failure raises `DeviceError`; it is never `nan`.

    Optional attributes say more:

    - `max_batch`: the most beams that one `measure` call takes (default 1);
    - `floor_db`: the noise floor, which a reading must rise above to count as a link;
    - `round_trip_s`, `dwell_s`: the cost of one `measure` call, and of each beam in it;
    - `unit`: what the readings are in (default `dBm`);
    - `reading_fault`: why readings were thrown away, with the remedy, to explain a link that is not found;
    - `may_lag`: true for hardware, whose meter is then checked even under a baseline such as `sweep`;
    - `retries`: how many exchanges were repeated;
    - `travel_s(from_beam, to_beam)`, `rx_travel_s`: how long a slow steerer takes to move;
    - `uncalibrated`: true for an array that takes phases and has no calibration, whose angles are unknown.
    """

    @property
    def codebook(self) -> Codebook: ...

    def measure(self, beams: Sequence[int]) -> Iterable[float]:
        """Return the RSS in dB of each beam, in order; `nan` where nothing was heard."""

    def select(self, beam: int) -> None:
        """Carry traffic on this beam."""

    def close(self) -> None: ...


class PairRadio(Radio, Protocol):
    """A link that steers both ends. `codebook`, `measure` and `select` are the transmitter's."""

    @property
    def rx_codebook(self) -> Codebook: ...

    def measure_pairs(self, pairs: Sequence[tuple[int, int]]) -> Iterable[float]:
        """Return the RSS in dB of each (transmit, receive) pair, in order."""

    def select_pair(self, tx_beam: int, rx_beam: int) -> None: ...


class StationRadio(Protocol):
    """One array whose every probe is heard by several stations.

    A station whose meter fails reads `nan`; an optional `station_errors` maps its name to the reason.
    """

    @property
    def codebook(self) -> Codebook: ...

    @property
    def stations(self) -> Sequence[str]: ...

    def measure_stations(self, beams: Sequence[int]) -> Iterable[Sequence[float]]:
        """Return, for each beam, one reading for each station."""

    def select_station(self, station: str, beam: int) -> None: ...

    def close(self) -> None: ...


@runtime_checkable
class ModelRadio(Radio, Protocol):
    """A simulated or replayed radio, whose channel is known. Only evaluation code uses these members."""

    @property
    def sigma_db(self) -> float:
        """The spread that the model adds to each probe."""

    def true_rss_db(self) -> NDArray[np.float64]:
        """Return the mean RSS of the serving beams, in the order of `codebook.ids`."""

    def start_trial(self, trial: int) -> None:
        """Move to the channel and noise of this trial, which depend only on it and on the seed."""


@runtime_checkable
class MovingRadio(Protocol):
    """A radio whose channel changes only when it is told that time has passed."""

    def advance(self, seconds: float) -> bool:
        """Move on by one round of this length; return False once the scene or recording has ended."""


def max_batch(radio: object) -> int:
    """Return the most beams that `radio.measure` takes in one call."""
    return max(1, int(getattr(radio, "max_batch", 1)))


def unit_of(radio: object) -> str:
    """Return what the radio's readings are in."""
    return str(getattr(radio, "unit", "dBm"))
