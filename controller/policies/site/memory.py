"""`Site`: the full sweeps that a radio has taken at one place."""

import numpy as np
from numpy.typing import ArrayLike

from controller.measurement.statistics import outlier_tolerance_db
from controller.policies.site.belief import Maps
from controller.policies.site.sweeps import checked_sweeps
from drivers.codebook import Codebook
from drivers.errors import InputError

_LIKEST = 3  # sweeps that judge an audit; the likest alone fails a right site of pairs one time in ten


class Site:
    """Stored sweeps, which spare `align` and `Tracker` probes where the same maps of RSS come again.

    `sweeps_db` is sweeps x beams in the order of `codebook.ids`, or sweeps x transmit beams x receive beams.
    `nan` is a beam that was not heard; a sweep that heard nothing is left out.
    """

    def __init__(self, sweeps_db: ArrayLike) -> None:
        self.sweeps_db = checked_sweeps(sweeps_db)
        self.sweeps_db.flags.writeable = False
        self.shape: tuple[int, ...] = self.sweeps_db.shape[1:]
        self.maps = Maps(self.sweeps_db)

    def __len__(self) -> int:
        return len(self.sweeps_db)

    def __repr__(self) -> str:
        return f"<Site of {len(self)} sweeps of {_in_words(self.shape)}>"

    def check(self, codebook: Codebook, rx_codebook: Codebook | None = None) -> None:
        """Raise `InputError` unless the sweeps are of as many beams as a radio with these codebooks has."""
        shape = (len(codebook),) if rx_codebook is None else (len(codebook), len(rx_codebook))
        if self.shape != shape and not (rx_codebook is None and self.shape == codebook.shape):
            raise InputError(
                f"the site's sweeps are of {_in_words(self.shape)}, but the radio has {_in_words(shape)}; "
                "record the site with this radio's codebook"
            )

    def fits(self, sweep_db: ArrayLike, sigma_db: float | None = None) -> bool:
        """Whether one of the stored sweeps most like this full one has its peak where this one has."""
        today_db = np.asarray(sweep_db, float).ravel()
        heard = np.isfinite(today_db)
        if not heard.any():
            return True
        stored_db = self.maps.maps_db
        if 2 * heard.sum() > len(heard):  # a few gaps may be lost readings, which say nothing
            stored_db, today_db = stored_db[:, heard], today_db[heard]
        else:
            today_db = np.where(heard, today_db, today_db[heard].min())
        likest = (stored_db - today_db).var(axis=1).argsort()[:_LIKEST]
        loss_db = today_db.max() - today_db[stored_db[likest].argmax(axis=1)].max()
        return bool(loss_db <= outlier_tolerance_db(sigma_db or 0.0))


def _in_words(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) + " beams"
