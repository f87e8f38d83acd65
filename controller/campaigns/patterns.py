"""Every beam at every angle of a turntable: a sweep at each stop, and a reference that shows drift."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from controller.campaigns.log import ReadingLog
from controller.campaigns.meter_check import MeterCheck
from controller.campaigns.sweeps import RadioSweeps
from drivers.codebook import Beam, Codebook
from drivers.codebook.importing import with_patterns
from drivers.errors import BeamctlError, InputError
from drivers.limits import MAX_YAML_BYTES
from drivers.recording.saved import head_text

_KEYS = ("time_s", "azimuth_deg", "elevation_deg", "beam", "reference")
_REFERENCE_READINGS = 3
_FEWEST_ANGLES = 4
_BYTES_A_GAIN, _BYTES_A_BEAM = 8, 200  # in the saved codebook, at most


class PatternCampaign:
    """The table starts at the angle nearest broadside, where the reference is strong, and ends there."""

    def __init__(self, radio: Any) -> None:
        if not hasattr(radio, "turntable") or hasattr(radio, "stations") or hasattr(radio, "rx_codebook"):
            raise InputError("patterns are measured by a rig of one `steerer`, one `meter` and a `turntable`")
        self._radio, self.ids = radio, radio.codebook.probe_ids
        self._source, self.log = RadioSweeps(radio), ReadingLog(len(_KEYS), 1)
        self.angles = _in_travel_order(radio.turntable.codebook)
        gains = len(self.angles) * len(self.ids)
        self.probes = gains + 2 * _REFERENCE_READINGS
        self.moves = 0
        if _BYTES_A_GAIN * gains + _BYTES_A_BEAM * len(self.ids) > MAX_YAML_BYTES:
            raise InputError(f"{gains:,} gains would not fit a codebook; use fewer beams or angles")

    def log_to(self, path: Path, device: str, resume: bool) -> AbstractContextManager[None]:
        angles = " ".join(f"{azimuth:g}/{elevation:g}" for azimuth, elevation in map(_direction, self.angles))
        comments = {"beamctl pattern readings": "version 1", "ids": " ".join(map(str, self.ids))}
        comments |= self._source.beams.comments()
        comments |= {"turntable_deg": angles, "setup": self._source.setup(device, path)}
        return self.log.in_file(path, head_text(comments, [*_KEYS, "rss_db"]), resume)

    def run(self, advance: Callable[[int], None]) -> None:
        """Measure what the log lacks."""
        log, check, first, table_at = self.log, MeterCheck(self._source), 0, None
        for angle, beams, is_reference in self._stops():
            if lacking := beams[len(log.readings_db) - first :]:
                if angle is not table_at:
                    self._radio.turntable.select(angle.id)
                    table_at, self.moves = angle, self.moves + 1
                keys = {
                    row: (*_direction(angle), beam, int(is_reference))
                    for row, beam in enumerate(beams, first)
                }
                for readings_db in self._source.read([*map(self._radio.codebook.position, lacking)]):
                    log.add(readings_db, lambda row: (f"{time.time():.3f}", *keys[row]))  # noqa: B023
                    advance(len(readings_db))
                if not is_reference:
                    check.after_sweep(log)
            first += len(beams)

    def _stops(self) -> Iterator[tuple[Beam, Sequence[int], bool]]:
        start, *others = self.angles
        yield start, self.ids, False
        reference = start, [self.reference_beam()] * _REFERENCE_READINGS, True
        yield reference
        yield from ((angle, self.ids, False) for angle in others)
        yield reference

    def reference_beam(self) -> int:
        beam: int = self.ids[np.nan_to_num(self.log.readings_db[: len(self.ids)], nan=-np.inf).argmax()]
        return beam

    def drift_db(self) -> float:
        """Return the reference's level at the end against that at the start; `nan` if it was not heard."""
        before_db = self.log.readings_db[len(self.ids) :][:_REFERENCE_READINGS]
        return float(np.median(self.log.readings_db[-_REFERENCE_READINGS:]) - np.median(before_db))

    def codebook(self) -> Codebook:
        """Return the rig's beams with their patterns. One that was never heard is excluded."""
        beams, own = len(self.ids), self._radio.codebook
        readings_db = np.array(self.log.readings_db[: self.probes - _REFERENCE_READINGS])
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
    is_unordered = table.layout == "unordered"
    angles.sort(key=lambda angle: (angle.elevation_deg or 0.0, (angle.azimuth_deg or 0.0) * is_unordered))
    rows = (list(row) for _, row in groupby(angles, lambda angle: angle.elevation_deg))
    path = [angle for number, row in enumerate(rows) for angle in row[:: -1 if number % 2 else 1]]
    start = min(path, key=lambda angle: np.hypot(*_direction(angle)))
    return [start, *(angle for angle in path if angle is not start)]
