"""A simulated link that steers both ends.

The link budget is the one-ended radio's: the EIRP belongs to a perfectly pointed transmit beam, and the
quasi-omni receiver has 0 dBi. So a receive beam adds its array's gain, and a quasi-omni transmitter loses it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from operator import mul

import numpy as np
from numpy.typing import NDArray

from drivers.codebook import Beam, Codebook
from drivers.codebook.radiation import Floats, Weights
from drivers.errors import InputError
from simulated_radio.array import Array
from simulated_radio.channel import Path, amplitudes_of
from simulated_radio.radio import Channel, SimRadio, SimSettings


class SimPairRadio(SimRadio):
    """A `PairRadio` and a `ModelRadio`. Each path leaves and arrives at independent angles."""

    def __init__(self, settings: SimSettings, channel: Channel | None = None) -> None:
        assert settings.rx_array is not None
        self.settings, self._rx_array = settings, settings.rx_array
        self.rx_codebook = self._offered(self._rx_array.codebook)
        omni_id = self.rx_codebook.omni_id
        self.rx_selected = self.rx_codebook.ids[0] if omni_id is None else omni_id
        self._noise_mw = 10 ** (settings.noise_dbm / 10)
        super().__init__(settings, channel)

    def set_paths(self, paths: list[Path]) -> None:
        self.paths = paths
        tx_array, rx_array = self.settings.array, self._rx_array
        self._amplitudes = amplitudes = amplitudes_of(paths)
        self._tx = self._summable(tx_array.response(paths) * amplitudes)
        arriving = rx_array.response(self.channel.arrivals) * math.sqrt(_peak_gain(rx_array))
        self._rx = self._summable(arriving)
        self._tx_by_id = _by_id(
            self.codebook, self._tx, self._summable(amplitudes / math.sqrt(_peak_gain(tx_array)))
        )
        self._rx_by_id = _by_id(self.rx_codebook, self._rx, np.ones(len(paths)))

    def true_rss_db(self) -> NDArray[np.float64]:
        """Return the mean RSS of every serving pair, as a transmit x receive matrix."""
        total = self._tx[: len(self.codebook)] @ self._rx[: len(self.rx_codebook)].T
        signal_mw = np.abs(total) ** 2 if self.settings.coherent else total
        rss_dbm: NDArray[np.float64] = 10 * np.log10(signal_mw + self._noise_mw)
        return rss_dbm

    def measure(self, beams: Sequence[int]) -> list[float]:
        return self.measure_pairs([(beam, self.rx_selected) for beam in beams])

    def measure_pairs(self, pairs: Sequence[tuple[int, int]]) -> list[float]:
        readings = []
        for tx_beam, rx_beam in pairs:
            if tx_beam not in self._tx_by_id or rx_beam not in self._rx_by_id:
                raise InputError(f"the simulated link has no beam pair {tx_beam}, {rx_beam}")
            readings.append(self._read(self._mean_dbm(self._tx_by_id[tx_beam], rx_beam)))
        return readings

    def select_pair(self, tx_beam: int, rx_beam: int) -> None:
        self.rx_selected = self.rx_codebook.beam(rx_beam).id
        self.select(tx_beam)

    def _offered(self, codebook: Codebook) -> Codebook:
        """Return the codebook with a quasi-omni beam, under the next free id if it has none."""
        if codebook.omni_id is not None or not self.settings.omni:
            return codebook
        omni = Beam(max(beam.id for beam in codebook.beams) + 1, role="omni")
        return Codebook((*codebook.beams, omni), codebook.layout, codebook.shape, codebook.radiation)

    def _phases_dbm(self, phases_rad: Floats) -> float:
        response = self._phased().response_to(phases_rad, self.paths)[0]
        return self._mean_dbm(self._summable(response * self._amplitudes), self.rx_selected)

    def _mean_dbm(self, departing: NDArray[np.inexact], rx_beam: int) -> float:
        total = sum(map(mul, departing.tolist(), self._rx_by_id[rx_beam].tolist()))
        return 10 * math.log10((abs(total) ** 2 if self.settings.coherent else total) + self._noise_mw)

    def _summable(self, amplitudes: NDArray[np.complex128]) -> NDArray[np.inexact]:
        """Return what adds up over paths: amplitudes in a coherent channel, else powers."""
        return amplitudes if self.settings.coherent else np.abs(amplitudes) ** 2


def _peak_gain(array: Array) -> int:
    """Return the number of elements. Where it is not known, the array is taken to have one for each beam."""
    known = array.codebook.radiation
    return known.geometry.elements if isinstance(known, Weights) else len(array.codebook)


def _by_id(
    codebook: Codebook, rows: NDArray[np.inexact], omni: NDArray[np.inexact]
) -> dict[int, NDArray[np.inexact]]:
    by_id = dict(zip(codebook.probe_ids, rows, strict=True))
    if codebook.omni_id is not None:
        by_id[codebook.omni_id] = omni
    return by_id
