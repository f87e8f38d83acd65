"""A simulated access point: one array, and a link of its own to each station."""

from collections.abc import Sequence

import numpy as np

from drivers.codebook.radiation import Floats
from drivers.errors import InputError
from simulated_radio.radio import SimRadio


class SimStationsRadio:
    """A radio with stations, which are named by their numbers as on the wire."""

    def __init__(self, links: Sequence[SimRadio]) -> None:
        self.links = {str(number): link for number, link in enumerate(links)}
        """Each station's channel, truth and selected beam. Only evaluation code may look."""
        self.stations = tuple(self.links)
        first = links[0]
        self.codebook, self.max_batch, self.uncalibrated = first.codebook, first.max_batch, first.uncalibrated
        self.sigma_db, self.floor_db, self.unit = first.sigma_db, first.floor_db, first.unit
        self._moving = [link for link in links if link.channel.moves]
        if self._moving:
            self.advance = self._advance
        self._share_array()

    def start_trial(self, trial: int) -> None:
        for link in self.links.values():
            link.start_trial(trial)
        self._share_array()

    def true_rss_db(self) -> Floats:
        """Return the mean RSS as serving beams x stations, like the readings of a sweep."""
        return np.column_stack([link.true_rss_db() for link in self.links.values()])

    def measure_stations(self, beams: Sequence[int]) -> list[tuple[float, ...]]:
        return list(zip(*(link.measure(beams) for link in self.links.values()), strict=True))

    def select_station(self, station: str, beam: int) -> None:
        if station not in self.links:
            raise InputError(f"the simulated radio has no station {station!r}")
        self.links[station].select(beam)

    def close(self) -> None:
        """There is nothing to release."""

    def _advance(self, seconds: float) -> bool:
        return any([link.advance(seconds) for link in self._moving])  # noqa: C419 (all must advance)

    def _share_array(self) -> None:
        """Each link has drawn the array's errors anew; let the last draw hold for all."""
        for link in self.links.values():
            link.set_paths(link.paths)
