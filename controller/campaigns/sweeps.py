"""Exhaustive sweeps that only measure: no beam is chosen, and none is selected."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain, islice, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError
from drivers.limits import MAX_READING_DB
from drivers.radio import Radio, max_batch, unit_of
from drivers.recording.saved import Description


def description_of(radio: Radio) -> Description:
    rx_codebook, stations = getattr(radio, "rx_codebook", None), tuple(getattr(radio, "stations", ()))
    return Description(
        radio.codebook, rx_codebook, stations, unit_of(radio), getattr(radio, "floor_db", None)
    )


def describe(radio: Radio) -> dict[str, str]:
    """Return what a saved file says about this radio's sweeps: layout, unit, angles and noise floor."""
    return description_of(radio).comments()


def in_batches(radio: Radio, measure: Any, probes: Iterable[Any]) -> Iterator[list[float | None]]:
    """Yield the readings in the radio's largest batches: `nan` is not heard, and None not measured."""
    stations, probes, size = getattr(radio, "stations", ()), iter(probes), max_batch(radio)
    while batch := list(islice(probes, size)):
        readings = list(chain.from_iterable(measure(batch)) if stations else measure(batch))
        if len(readings) != len(batch) * (len(stations) or 1):
            raise DeviceError(f"the radio gave {len(readings)} readings for {len(batch)} beams")
        levels_db: list[float | None] = [float(x) if abs(x) < MAX_READING_DB else np.nan for x in readings]
        for failed in getattr(radio, "station_errors", ()):
            levels_db[stations.index(failed) :: len(stations)] = [None] * len(batch)
        yield levels_db


def sweep_from(radio: Any, first: int = 0) -> Iterator[list[float | None]]:
    """Yield a sweep's readings batch by batch, from its reading number `first` on."""
    ids, stations = radio.codebook.probe_ids, len(getattr(radio, "stations", ()))
    if stations:
        batches = in_batches(radio, radio.measure_stations, ids[first // stations :])
        yield next(batches)[first % stations :]
        yield from batches
    elif (rx_codebook := getattr(radio, "rx_codebook", None)) is not None:
        pairs = islice(product(ids, rx_codebook.probe_ids), first, None)
        yield from in_batches(radio, radio.measure_pairs, pairs)
    else:
        yield from in_batches(radio, radio.measure, ids[first:])


def sweep_once(radio: Radio) -> NDArray[np.float64]:
    """Return the RSS in dB of each beam of `codebook.probe_ids`; or tx x rx, or beams x stations."""
    return np.array([*chain.from_iterable(sweep_from(radio))], float).reshape(description_of(radio).shape)


def repeat_sweeps(radio: Radio, repeats: int = 1) -> NDArray[np.float64]:
    """Return `repeats` sweeps, one a row. The radio may be left on any beam."""
    return np.array([sweep_once(radio) for _ in range(repeats)])


def strongest(sweeps_db: NDArray[np.float64]) -> tuple[tuple[int, ...], float] | None:
    """Return where the best mean RSS is among the beams or pairs, and that mean; None if none was heard."""
    heard = np.count_nonzero(~np.isnan(sweeps_db), axis=0)
    if not heard.any():
        return None
    # A beam that was seldom heard is not strong, whatever it read then.
    mean_db = np.where(2 * heard >= heard.max(), np.nansum(sweeps_db, axis=0) / np.maximum(heard, 1), -np.inf)
    return tuple(map(int, np.unravel_index(mean_db.argmax(), mean_db.shape))), float(mean_db.max())


def strongest_beams(beams: Description, sweeps_db: NDArray[np.float64]) -> dict[str, dict[str, Any]]:
    """Return the best serving `beam`, any `rx_beam`, and their `rss_db`: by station, or else under ""."""
    ends = {name: book for name, book in (("beam", beams.codebook), ("rx_beam", beams.rx_codebook)) if book}
    found = {}
    for index, station in enumerate(beams.stations or ("",)):
        own_db = sweeps_db[..., index] if beams.stations else sweeps_db
        place, rss_db = strongest(own_db[:, *(slice(len(book)) for book in ends.values())]) or ((), None)
        ids = {name: book.ids[position] for (name, book), position in zip(ends.items(), place, strict=False)}
        found[station] = dict.fromkeys(ends) | ids | {"rss_db": rss_db}
    return found
