"""Exhaustive sweeps that only measure: no beam is chosen, and none is selected."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.campaigns.log import ReadingLog
from controller.measurement.guard import MOST_LAG, Guard
from controller.measurement.link import Link
from drivers.errors import BeamctlError
from drivers.limits import MAX_READING_DB
from drivers.radio import Radio, unit_of
from drivers.recording.saved import Description

_TELLING_DB = 6.0  # between the strongest beam and the last, for one probe to tell them apart


def description_of(radio: Radio) -> Description:
    rx_codebook, stations = getattr(radio, "rx_codebook", None), tuple(getattr(radio, "stations", ()))
    return Description(
        radio.codebook, rx_codebook, stations, unit_of(radio), getattr(radio, "floor_db", None)
    )


def describe(radio: Radio) -> dict[str, str]:
    """Return what a saved file says about this radio's sweeps: layout, unit, angles and noise floor."""
    return description_of(radio).comments()


def in_batches(link: Link, cells: Sequence[int]) -> Iterator[list[float | None]]:
    """Yield the readings in the radio's largest batches: `nan` is not heard, and None not measured."""
    for start in range(0, len(cells), link.max_batch):
        stations_db: list[Any] = link.read_stations(cells[start : start + link.max_batch])
        for failed in link.station_errors:
            stations_db[link.stations.index(failed)] = [None] * len(stations_db[0])
        yield [*chain.from_iterable(zip(*stations_db, strict=True))] if link.stations else stations_db[0]


def _cells_of_a_sweep(link: Link) -> Sequence[int]:
    beams, *rx_beams = (len(codebook.probe_ids) for codebook in link.cells.codebooks)
    if not rx_beams or rx_beams[0] == link.cells.width:
        return range(beams * math.prod(rx_beams))
    return [row * link.cells.width + column for row in range(beams) for column in range(rx_beams[0])]


def sweep_from(link: Link, first: int = 0) -> Iterator[list[float | None]]:
    """Yield a sweep's readings batch by batch, from its reading number `first` on."""
    probe, station = divmod(first, len(link.stations) or 1)
    batches = in_batches(link, _cells_of_a_sweep(link)[probe:])
    yield next(batches)[station:]
    yield from batches


def refuse_late_meter(link: Link, log: ReadingLog) -> None:
    """Check a log's first sweep, whose every reading would be another beam's if the meter were late.

    Such a meter answers the next probe with the level of the sweep's last beam. So on a sound one a probe of
    the strongest beam settles it, and only otherwise does the guard read on.
    """
    cells, count, sweep_db = _cells_of_a_sweep(link), len(link.lags), log.readings_db
    for station in range(count if link.may_lag else 0):
        own_db = np.nan_to_num(sweep_db[station::count], nan=-MAX_READING_DB)
        best, half_way_db = cells[int(own_db.argmax())], (own_db.max() + own_db[-1]) / 2
        if own_db.max() - own_db[-1] < _TELLING_DB:
            continue
        link.measure([cells[-1]] * MOST_LAG * (link.position != cells[-1]))  # undo another station's check
        if (again_db := link.measure([best])[station][0]) > half_way_db:
            continue
        guard = Guard()
        for cell, rss_db in zip([*cells, best], [*sweep_db[station::count], again_db], strict=True):
            guard.add(cell, rss_db)
        while not guard.lag and (wanted := guard.checks(best)):
            for cell, rss_db in zip(wanted, link.measure(wanted)[station], strict=True):
                guard.add(cell, rss_db)
        if guard.lag:
            log.write(f"# The meter was {guard.lag} late: each reading belongs to a beam so many before.\n")
            raise BeamctlError(
                f"the meter is {guard.lag} reading{'s' * (guard.lag > 1)} late, so these are other beams'"
                "\nMake it start a new measurement for each beam, then start again without --resume."
            )


def sweep_once(radio: Radio) -> NDArray[np.float64]:
    """Return the RSS in dB of each beam of `codebook.probe_ids`; or tx x rx, or beams x stations."""
    return np.array([*chain.from_iterable(sweep_from(Link(radio)))], float).reshape(
        description_of(radio).shape
    )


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
