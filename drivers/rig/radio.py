"""A rig as a radio: a probe is steer, settle, read."""

import math
from collections.abc import Hashable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

from drivers.codebook.radiation import Floats
from drivers.errors import DeviceError
from drivers.limits import MAX_READING_DB
from drivers.rig.bench import End, Rig
from drivers.rig.phased_array import PhasedArray


class LinkRig(Rig):
    """A `Radio`. With an `interference` meter it reads SINR, and where an end takes phases it offers them."""

    _quietest_db = math.inf

    def measure(self, beams: Sequence[int]) -> list[float]:
        return [self._probe({"steerer": beam}) for beam in beams]

    def _describe(self) -> None:
        super()._describe()
        if "interference" in self._receivers:
            # A signal under its floor reads nan, so whatever is heard is a link.
            self.unit, self.floor_db = "dB SINR", None if self.floor_db is None else -MAX_READING_DB
        if array := (end := self._ends["steerer"]).array:
            vars(self).update(self._phase_members(end, array))
        if "rx_steerer" in self._ends and (array := (end := self._ends["rx_steerer"]).array):
            members = self._phase_members(end, array)
            self.rx_array = SimpleNamespace(
                **members, uncalibrated=array.uncalibrated, floor_db=self.floor_db
            )

    def _phase_members(self, end: End, array: PhasedArray) -> dict[str, Any]:
        """Return what `drivers.calibration.PhaseShifters` describes."""
        geometry = array.geometry
        members: dict[str, Any] = {
            "elements": geometry.columns if geometry.rows == 1 else (geometry.columns, geometry.rows),
            "phase_bits": array.bits,
            "spacing": geometry.spacing,
            "calibration": array.calibration,
            "beam_phases": lambda beam_id: array.phases_rad(end.beam(beam_id)),
            "select_phases": partial(self._select_phases, end, array),
            "measure_phases": partial(self._measure_phases, end, array),
        }
        if "interference" in self._receivers:
            members["measure_interference"] = partial(self._interference_db, "phases")
        return members

    def _select_phases(self, end: End, array: PhasedArray, phases_rad: Floats) -> None:
        for other in self._ends.values():
            if other is not end and other.name != "turntable" and not other.was_set:
                other.select(other.resting_beam())
        end.send(array.with_phases(end.beam(end.resting_beam()), phases_rad))

    def _measure_phases(self, end: End, array: PhasedArray, phases_rad: Floats) -> float:
        self._select_phases(end, array, phases_rad)
        self._settle()
        return self._receivers["meter"].read("phases")

    def _probe(self, beams: dict[str, int]) -> float:
        wanted = [(self._ends[name], self._ends[name].beam(beam)) for name, beam in beams.items()]
        # An end that stays put is spared its commands. If none moves, they show that all still answer.
        for end, beam in [(end, beam) for end, beam in wanted if beam is not end.current] or wanted:
            end.select(beam.id)
        self._settle()
        meter, probe = self._receivers["meter"], tuple(beams.values())
        rss_db = meter.read(probe)
        if "interference" not in self._receivers:
            return rss_db
        is_heard = rss_db > (-math.inf if meter.floor_db is None else meter.floor_db)
        return rss_db - self._interference_db(probe) if is_heard else math.nan

    def _interference_db(self, probe: Hashable) -> float:
        """Silence is the best that can happen here, so it counts as the floor, and not as a lost reading."""
        meter = self._receivers["interference"]
        absurd, level_db = meter.validator.absurd, meter.read(probe)
        if meter.validator.absurd > absurd and math.isnan(level_db):
            return level_db
        if meter.floor_db is not None:
            return level_db if level_db > meter.floor_db else meter.floor_db
        self._quietest_db = min(self._quietest_db, level_db)
        if self._quietest_db == math.inf:
            raise DeviceError("interference: the meter hears nothing; give its noise floor as `floor_db`")
        return self._quietest_db if math.isnan(level_db) else level_db


class PairRig(LinkRig):
    """A `PairRadio`. Until a pair is selected, `measure` listens on the omni beam, or else the middle one."""

    _rx_beam: int | None = None

    def measure(self, beams: Sequence[int]) -> list[float]:
        return self.measure_pairs([(beam, self._listening_beam()) for beam in beams])

    def select(self, beam: int) -> None:
        self.select_pair(beam, self._listening_beam())

    def measure_pairs(self, pairs: Sequence[tuple[int, int]]) -> list[float]:
        return [self._probe({"steerer": tx_beam, "rx_steerer": rx_beam}) for tx_beam, rx_beam in pairs]

    def select_pair(self, tx_beam: int, rx_beam: int) -> None:
        self._ends["rx_steerer"].beam(rx_beam)  # a wrong id must move neither end
        self._ends["steerer"].select(tx_beam)
        self._ends["rx_steerer"].select(rx_beam)
        self._rx_beam = rx_beam

    def _listening_beam(self) -> int:
        return self._ends["rx_steerer"].resting_beam() if self._rx_beam is None else self._rx_beam
