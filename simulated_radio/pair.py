"""A simulated link that steers both ends.

The link budget is the one-ended radio's: the EIRP belongs to a perfectly pointed transmit beam, and the
quasi-omni receiver has 0 dBi. So a receive beam adds its array's gain, and a quasi-omni transmitter loses it.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from operator import mul

import numpy as np
from numpy.typing import NDArray

from drivers.codebook import Beam, Codebook
from drivers.codebook.radiation import Weights
from drivers.errors import InputError
from simulated_radio.array import Array
from simulated_radio.channel import Path
from simulated_radio.radio import SimRadio, SimSettings


class SimPairRadio(SimRadio):
    """A `PairRadio` and a `ModelRadio`. Each path leaves and arrives at independent angles."""

    def __init__(self, settings: SimSettings) -> None:
        assert settings.rx_array is not None
        self._rx_array = rx_array = settings.rx_array
        self.rx_codebook = _with_omni(rx_array.codebook) if settings.omni else rx_array.codebook
        self._tx_codebook = _with_omni(settings.array.codebook) if settings.omni else settings.array.codebook
        omni_id = self.rx_codebook.omni_id
        self.rx_selected = self.rx_codebook.ids[0] if omni_id is None else omni_id
        super().__init__(settings)
        self.codebook = self._tx_codebook

    def draw_paths(self, rng: np.random.Generator) -> list[Path]:
        paths = super().draw_paths(rng)
        self.arrivals = self._rx_array.draw(rng, len(paths), 0.0)
        """The paths as the receiver sees them; only their angles count."""
        return paths

    def set_paths(self, paths: list[Path]) -> None:
        self.paths = paths
        tx_array, rx_array = self.settings.array, self._rx_array
        amplitudes = np.array([cmath.rect(10 ** (path.rss_dbm / 20), path.phase_rad) for path in paths])
        self._tx = self._summable(tx_array.response(paths) * amplitudes)
        self._rx = self._summable(rx_array.response(self.arrivals) * math.sqrt(_peak_gain(rx_array)))
        self._tx_by_id = _by_id(
            self._tx_codebook, self._tx, self._summable(amplitudes / math.sqrt(_peak_gain(tx_array)))
        )
        self._rx_by_id = _by_id(self.rx_codebook, self._rx, np.ones(len(paths)))
        self._noise_mw = 10 ** (self.settings.noise_dbm / 10)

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
            total = sum(map(mul, self._tx_by_id[tx_beam].tolist(), self._rx_by_id[rx_beam].tolist()))
            signal_mw = abs(total) ** 2 if self.settings.coherent else total
            rss_db = 10 * math.log10(signal_mw + self._noise_mw) + next(self._fluctuation_db)
            readings.append(rss_db if rss_db >= self.settings.sensitivity_dbm else math.nan)
        return readings

    def select_pair(self, tx_beam: int, rx_beam: int) -> None:
        self.rx_selected = self.rx_codebook.beam(rx_beam).id
        self.select(tx_beam)

    def _summable(self, amplitudes: NDArray[np.complex128]) -> NDArray[np.inexact]:
        """Return what adds up over paths: amplitudes in a coherent channel, else powers."""
        return amplitudes if self.settings.coherent else np.abs(amplitudes) ** 2


def _peak_gain(array: Array) -> int:
    """Return the number of elements. Where it is not known, the array is taken to have one for each beam."""
    known = array.codebook.radiation
    return known.geometry.elements if isinstance(known, Weights) else len(array.codebook)


def _with_omni(codebook: Codebook) -> Codebook:
    """Return the codebook with a quasi-omni beam, under the next free id if it has none."""
    if codebook.omni_id is not None:
        return codebook
    omni = Beam(max(beam.id for beam in codebook.beams) + 1, role="omni")
    return Codebook((*codebook.beams, omni), codebook.layout, codebook.shape, codebook.radiation)


def _by_id(
    codebook: Codebook, rows: NDArray[np.inexact], omni: NDArray[np.inexact]
) -> dict[int, NDArray[np.inexact]]:
    by_id = dict(zip(codebook.probe_ids, rows, strict=True))
    if codebook.omni_id is not None:
        by_id[codebook.omni_id] = omni
    return by_id
