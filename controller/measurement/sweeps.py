"""Exhaustive sweeps that only measure: no beam is chosen, and none is selected."""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice, product
from typing import cast

import numpy as np
from numpy.typing import NDArray

from controller.measurement.reader import Reader
from drivers.radio import PairRadio, Radio, max_batch


def sweep_once(radio: Radio, on_probes: Callable[[int], None] | None = None) -> NDArray[np.float64]:
    """Return the RSS in dB of each beam of `codebook.probe_ids`, measured in the radio's largest batches.

    Where both ends steer, every pair is measured, and the result is tx x rx.
    """
    ends = [book.probe_ids for book in (radio.codebook, getattr(radio, "rx_codebook", None)) if book]
    measure = cast(PairRadio, radio).measure_pairs if len(ends) > 1 else radio.measure
    probes, reader = product(*ends) if len(ends) > 1 else iter(ends[0]), Reader(measure, max_batch(radio))
    rss_db: list[float] = []
    while batch := list(islice(probes, reader.max_batch)):
        rss_db += reader.read(batch)
        if on_probes is not None:
            on_probes(len(batch))
    return np.array(rss_db).reshape([len(ids) for ids in ends])


def strongest(sweeps_db: NDArray[np.float64]) -> tuple[tuple[int, ...], float] | None:
    """Return where the best mean RSS is among the beams or pairs, and that mean; None if none was heard."""
    heard = np.count_nonzero(~np.isnan(sweeps_db), axis=0)
    if not heard.any():
        return None
    # A beam that was seldom heard is not strong, whatever it read then.
    mean_db = np.where(2 * heard >= heard.max(), np.nansum(sweeps_db, axis=0) / np.maximum(heard, 1), -np.inf)
    return tuple(map(int, np.unravel_index(mean_db.argmax(), mean_db.shape))), float(mean_db.max())
