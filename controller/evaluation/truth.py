"""The true best beam of a simulated or replayed channel, and what an alignment loses against it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from controller.alignment.result import Alignment
    from controller.tracking.report import Round

EXACT_DB = 1e-9
"""Beams that differ by less than this are equally good: it is rounding."""
UNHEARD_LOSS_DB = 3.0
"""The least loss charged for a beam with no reading, so that it is a miss however few beams were heard."""


class Score(NamedTuple):
    best_beam: int
    best_rx_beam: int | None
    """The receiver's best beam, where both ends steer."""
    best_rss_db: float
    loss_db: float
    """The best beam's mean RSS minus the chosen beam's; always finite."""


def score(radio: Any, result: Alignment | Round, station: str = "") -> Score | None:
    """Judge a result by the radio's present channel.

    Return None if there is no truth: on a real radio, or a recorded sweep that is silent or partial.
    A beam that a recording lacks counts as no better than the weakest that it has.
    """
    true_rss_db = getattr(radio, "true_rss_db", None)
    if true_rss_db is None:
        return None
    import numpy as np

    truth_db = true_rss_db()
    if station:
        truth_db = truth_db[:, radio.stations.index(station)]
    best = int(truth_db.argmax())
    if math.isnan(truth_db.item(best)):  # argmax stops at the first nan
        if np.isnan(truth_db).all():
            return None
        best = int(np.nanargmax(truth_db))
    best_db = truth_db.item(best)

    best_rx_beam = None
    chosen = radio.codebook.position(result.beam)
    if truth_db.ndim == 2:
        rx_codebook = radio.rx_codebook
        best, best_rx = divmod(best, len(rx_codebook))
        best_rx_beam = rx_codebook.ids[best_rx]
        chosen = chosen * len(rx_codebook) + rx_codebook.position(result.rx_beam)

    loss_db = best_db - truth_db.item(chosen)
    if math.isnan(loss_db):
        loss_db = max(best_db - float(np.nanmin(truth_db)), UNHEARD_LOSS_DB)
    return Score(radio.codebook.ids[best], best_rx_beam, best_db, loss_db)
