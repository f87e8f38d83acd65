"""A rig as a radio: a probe is steer, settle, read."""

import math
from collections.abc import Hashable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

from drivers.codebook.radiation import Floats
from drivers.errors import DeviceError
from drivers.limits import MAX_READING_DB
from drivers.rig.bench import Rig


class LinkRig(Rig):
    """A `Radio`. With an `interference` meter it reads SINR, and where an end takes phases it offers them."""

    _quietest_db = math.inf

    def measure(self, beams: Sequence[int]) -> list[float]:
        return [self._probe({"steerer": beam}) for beam in beams]

    def _describe(self) -> None:
        super()._describe()
        if "interference" in self.meters:
            # A signal under its floor reads nan, so whatever is heard is a link.
            self.unit, self.floor_db = "dB SINR", None if self.floor_db is None else -MAX_READING_DB
        if self.ends["steerer"].shifters:
            vars(self).update(self._phase_members(self.ends["steerer"]))
        if (end := self.ends.get("rx_steerer")) and end.shifters:
            members = {"uncalibrated": end.shifters.uncalibrated, "floor_db": self.floor_db}
            self.rx_array = SimpleNamespace(**members, **self._phase_members(end))

    def _phase_members(self, end: Any) -> dict[str, Any]:
        """Return what `drivers.calibration.PhaseShifters` describes."""

        def select_phases(phases_rad: Floats) -> None:
            for other in self.ends.values():
                if other is not end and other.name != "turntable" and not other.was_set:
                    other.select(other.resting_beam())
            end.select_phases(phases_rad)

        def measure_phases(phases_rad: Floats) -> float:
            select_phases(phases_rad)
            return self.read("phases")

        geometry = end.shifters.geometry
        members = {
            "elements": geometry.columns if geometry.rows == 1 else (geometry.columns, geometry.rows),
            "phase_bits": end.shifters.bits,
            "spacing": geometry.spacing,
            "calibration": end.shifters.calibration,
            "beam_phases": end.beam_phases,
            "select_phases": select_phases,
            "measure_phases": measure_phases,
        }
        if "interference" in self.meters:
            members["measure_interference"] = partial(self._interference_db, "phases")
        return members

    def _probe(self, beams: dict[str, int]) -> float:
        wanted = [(self.ends[name], self.ends[name].beam(beam).id) for name, beam in beams.items()]
        # An end that stays put is spared its commands. If none moves, they show that all still answer.
        for end, beam in [(end, beam) for end, beam in wanted if beam != end.current] or wanted:
            end.select(beam)
        meter, rss_db = self.meters["meter"], self.read(probe := tuple(beams.values()))
        if "interference" not in self.meters:
            return rss_db
        is_heard = rss_db > (-math.inf if meter.floor_db is None else meter.floor_db)
        return rss_db - self._interference_db(probe) if is_heard else math.nan

    def _interference_db(self, probe: Hashable) -> float:
        """Silence is the best that can happen here, so it counts as the floor, and not as a lost reading."""
        meter = self.meters["interference"]
        absurd, level_db = meter.validator.absurd, meter.call(meter.rss_db, probe)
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
        self.ends["rx_steerer"].beam(rx_beam)  # a wrong id must move neither end
        self.ends["steerer"].select(tx_beam)
        self.ends["rx_steerer"].select(rx_beam)
        self._rx_beam = rx_beam

    def _listening_beam(self) -> int:
        return self.ends["rx_steerer"].resting_beam() if self._rx_beam is None else self._rx_beam
