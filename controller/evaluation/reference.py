"""A real radio has no known channel. The mean of repeated sweeps stands in for it while the link is still."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.campaigns.sweeps import repeat_sweeps
from controller.measurement.statistics import HIT_DB, measured_sigma_db, outlier_tolerance_db, summarise
from drivers.errors import BeamctlError, InputError
from drivers.radio import Radio

REFERENCE_SWEEPS = 16
"""At a sigma of 2 dB they fix each beam to 0.5 dB, half the margin of a hit."""


class ReferencedRadio:
    """A real radio as a `ModelRadio`: its truth and sigma are measured once, and every trial shares them."""

    def __init__(self, radio: Radio) -> None:
        if hasattr(radio, "rx_codebook"):
            raise InputError(
                "a real link that steers both ends has no known best pair to score against; "
                "bench one end at a time, or use sim"
            )
        self._radio = radio
        self._mean_db, self.sigma_db = self._sweep()
        if np.isnan(self._mean_db).all():
            raise BeamctlError("no link: no beam was heard in the reference sweeps; try `beamctl doctor`")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._radio, name)

    def true_rss_db(self) -> NDArray[np.float64]:
        return self._mean_db

    def start_trial(self, trial: int) -> None:
        """The channel is whatever the room makes it."""

    def has_moved(self) -> bool:
        """Sweep again, and say whether the reference's best beam is still a hit. Leave the radio on it."""
        best = int(np.nanargmax(self._mean_db))
        now_db, _ = self._sweep()
        self._radio.select(self._radio.codebook.ids[best])
        three_errors_db = 3 * self.sigma_db * (2 / REFERENCE_SWEEPS) ** 0.5
        return bool(np.isnan(now_db[best]) or np.nanmax(now_db) - now_db[best] > HIT_DB + three_errors_db)

    def _sweep(self) -> tuple[NDArray[np.float64], float]:
        """Return each beam's mean, and the spread about it. A beam missed more often than not is unheard."""
        sweeps_db = np.asarray(repeat_sweeps(self._radio, REFERENCE_SWEEPS))[:, : len(self._radio.codebook)]
        beams_db = sweeps_db.T.tolist()
        sigma_db = measured_sigma_db(beams_db) or 0.0
        beams = [summarise(readings_db, outlier_tolerance_db(sigma_db)) for readings_db in beams_db]
        mean_db = [beam.level_db if 2 * beam.silences <= REFERENCE_SWEEPS else np.nan for beam in beams]
        return np.array(mean_db), sigma_db
