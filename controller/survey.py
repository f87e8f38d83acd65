"""Exhaustive sweeps that only measure: no beam is chosen, and none is selected."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from controller.loop import ABSURD_DB
from drivers.errors import DeviceError
from drivers.radio import Radio, max_batch


def sweep_once(radio: Radio, on_probes: Callable[[int], None] | None = None) -> NDArray[np.float64]:
    """Return the RSS in dB of each beam of `codebook.probe_ids`, measured in the radio's largest batches."""
    ids, batch = radio.codebook.probe_ids, max_batch(radio)
    rss_db = np.empty(len(ids))
    for start in range(0, len(ids), batch):
        beams = list(ids[start : start + batch])
        readings = list(radio.measure(beams))
        if len(readings) != len(beams):
            raise DeviceError(f"the radio gave {len(readings)} readings for {len(beams)} beams")
        rss_db[start : start + batch] = readings
        if on_probes is not None:
            on_probes(len(beams))
    rss_db[~(np.abs(rss_db) < ABSURD_DB)] = np.nan
    return rss_db


def survey(radio: Radio, repeats: int = 1) -> NDArray[np.float64]:
    """Return `repeats` sweeps, one a row. The radio may be left on any beam."""
    return np.array([sweep_once(radio) for _ in range(repeats)])
