"""A real radio has no known channel. The mean of repeated sweeps stands in for it while the link is still."""

from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.campaigns.sweeps import sweep_once
from controller.measurement.link import Link
from controller.measurement.statistics import HIT_DB, agreeing, measured_sigma_db, outlier_tolerance_db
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
        if np.isnan(self._mean_db).all(axis=0).any():
            raise BeamctlError("no link: no beam was heard in the reference sweeps; try `beamctl doctor`")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._radio, name)

    def true_rss_db(self) -> NDArray[np.float64]:
        return self._mean_db

    def start_trial(self, trial: int) -> None:
        """The channel is whatever the room makes it."""

    def has_moved(self) -> bool:
        """Sweep again, and say whether each reference's best beam is still a hit. Leave the radio on it."""
        link, (now_db, _), moved = Link(self._radio), self._sweep(), False
        three_errors_db = 3 * self.sigma_db * (2 / REFERENCE_SWEEPS) ** 0.5
        for station, (before_db, after_db) in enumerate(
            zip(*np.atleast_2d(self._mean_db.T, now_db.T), strict=True)
        ):
            link.select(best := int(np.nanargmax(before_db)), station)
            moved |= bool(
                np.isnan(after_db[best]) or np.nanmax(after_db) - after_db[best] > HIT_DB + three_errors_db
            )
        return moved

    def _sweep(self) -> tuple[NDArray[np.float64], float]:
        """Return each beam's mean, and the spread about it. A beam missed more often than not is unheard."""
        serving = len(self._radio.codebook)
        sweeps_db = np.array([sweep_once(self._radio)[:serving] for _ in range(REFERENCE_SWEEPS)])
        heard = [own_db[~np.isnan(own_db)].tolist() for own_db in sweeps_db.reshape(REFERENCE_SWEEPS, -1).T]
        tolerance_db = outlier_tolerance_db(sigma_db := measured_sigma_db(heard) or 0.0)
        mean_db = [
            fmean(agreeing(own, tolerance_db)) if 2 * len(own) >= REFERENCE_SWEEPS else np.nan
            for own in heard
        ]
        return np.reshape(mean_db, sweeps_db.shape[1:]), sigma_db
