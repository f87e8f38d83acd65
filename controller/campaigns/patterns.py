"""Every beam at every angle of a turntable: a sweep at each stop, and a reference that shows drift."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from controller.campaigns.log import ReadingLog
from controller.campaigns.sweeps import description_of, in_batches, refuse_late_meter
from controller.measurement.link import Link
from drivers.codebook import Beam, Codebook
from drivers.codebook.importing import with_patterns
from drivers.errors import BeamctlError, InputError
from drivers.limits import MAX_YAML_BYTES
from drivers.recording.saved import head_text

KEYS = ("time_s", "azimuth_deg", "elevation_deg", "beam", "reference")
_REFERENCE_READINGS = 3
_FEWEST_ANGLES = 4
_BYTES_A_GAIN, _BYTES_A_BEAM = 8, 200  # in the saved codebook, at most


class PatternCampaign:
    """The table starts at the angle nearest broadside, where the reference is strong, and ends there."""

    def __init__(self, radio: Any) -> None:
        if not hasattr(radio, "turntable") or hasattr(radio, "stations") or hasattr(radio, "rx_codebook"):
            raise InputError("patterns are measured by a rig of one `steerer`, one `meter` and a `turntable`")
        self._radio, self.ids = radio, radio.codebook.probe_ids
        self._link = Link(radio)
        self.angles = _in_travel_order(radio.turntable.codebook)
        gains = len(self.angles) * len(self.ids)
        self.probes = gains + 2 * _REFERENCE_READINGS
        self.moves = 0
        if _BYTES_A_GAIN * gains + _BYTES_A_BEAM * len(self.ids) > MAX_YAML_BYTES:
            raise InputError(f"{gains:,} gains would not fit a codebook; use fewer beams or angles")

    def head(self, setup: str) -> str:
        angles = " ".join(f"{azimuth:g}/{elevation:g}" for azimuth, elevation in map(_direction, self.angles))
        comments = {"beamctl pattern readings": "version 1", "ids": " ".join(map(str, self.ids))}
        comments |= description_of(self._radio).comments() | {"turntable_deg": angles, "setup": setup}
        return head_text(comments, [*KEYS, "rss_db"])

    def run(self, log: ReadingLog, advance: Callable[[int], None]) -> None:
        """Measure what the log lacks."""
        first, table_at = 0, None
        for angle, beams, is_reference in self._stops(log):
            if lacking := beams[len(log.readings_db) - first :]:
                if angle is not table_at:
                    self._radio.turntable.select(angle.id)
                    table_at, self.moves = angle, self.moves + 1
                keys = {
                    first + n: (*_direction(angle), beam, int(is_reference)) for n, beam in enumerate(beams)
                }
                for readings_db in in_batches(self._link, [*map(self._radio.codebook.position, lacking)]):
                    log.add(readings_db, lambda row: (f"{time.time():.3f}", *keys[row]))  # noqa: B023
                    advance(len(readings_db))
                if len(log.readings_db) == len(self.ids):
                    refuse_late_meter(self._link, log)
            first += len(beams)

    def _stops(self, log: ReadingLog) -> Iterator[tuple[Beam, Sequence[int], bool]]:
        start, *others = self.angles
        yield start, self.ids, False
        reference = start, [self.reference_beam(log)] * _REFERENCE_READINGS, True
        yield reference
        yield from ((angle, self.ids, False) for angle in others)
        yield reference

    def reference_beam(self, log: ReadingLog) -> int:
        beam: int = self.ids[np.nan_to_num(log.readings_db[: len(self.ids)], nan=-np.inf).argmax()]
        return beam

    def drift_db(self, log: ReadingLog) -> float:
        """Return the reference's level at the end against that at the start; `nan` if it was not heard."""
        before_db = log.readings_db[len(self.ids) :][:_REFERENCE_READINGS]
        return float(np.median(log.readings_db[-_REFERENCE_READINGS:]) - np.median(before_db))

    def codebook(self, log: ReadingLog) -> Codebook:
        """Return the rig's beams with their patterns. One that was never heard is excluded."""
        beams, own = len(self.ids), self._radio.codebook
        readings_db = np.array(log.readings_db[: self.probes - _REFERENCE_READINGS])
        gain_db = np.delete(readings_db, np.s_[beams : beams + _REFERENCE_READINGS]).reshape(-1, beams).T
        heard = np.isfinite(gain_db).sum(axis=1) > 0
        if not heard[: len(own)].any():
            raise BeamctlError("no link: nothing was heard at any angle; check that the transmitter is on")
        if silent := {beam for beam, is_heard in zip(self.ids, heard, strict=True) if not is_heard}:
            entries = [replace(beam, role="excluded") if beam.id in silent else beam for beam in own.beams]
            own = Codebook(entries, "ordered" if own.layout in ("dft", "ordered") else "unordered")
        return with_patterns(own, gain_db[heard], *np.array([*map(_direction, self.angles)]).T)


def _direction(angle: Beam) -> tuple[float, float]:
    azimuth_deg = angle.azimuth_deg or 0.0
    return azimuth_deg - 360 * (azimuth_deg > 180), angle.elevation_deg or 0.0


def _in_travel_order(table: Codebook) -> list[Beam]:
    """Return the table's angles from broadside on: row by row, and every second row backwards."""
    angles = [table.beam(angle) for angle in table.ids]
    if not _FEWEST_ANGLES <= len(angles) == len({*map(_direction, angles)}):
        raise InputError(
            f"the turntable's codebook needs {_FEWEST_ANGLES} or more rows, each with its own angle"
        )
    angles.sort(
        key=lambda angle: (
            angle.elevation_deg or 0.0,
            (angle.azimuth_deg or 0.0) * (table.layout == "unordered"),
        )
    )
    rows = (list(row) for _, row in groupby(angles, lambda angle: angle.elevation_deg))
    path = [angle for number, row in enumerate(rows) for angle in row[:: -1 if number % 2 else 1]]
    start = min(path, key=lambda angle: np.hypot(*_direction(angle)))
    return [start, *(angle for angle in path if angle is not start)]
