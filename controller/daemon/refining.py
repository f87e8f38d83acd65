"""`refine: true`: a tracker whose rounds tell of refined phases, for as long as those beat its beam."""

from dataclasses import dataclass, replace
from typing import Any

from controller.calibration.refinement import Refinement
from controller.calibration.refiner import Refiner
from controller.tracking.report import Audit, Round
from controller.tracking.states import Cause, State
from controller.tracking.tracker import SharedTracker


@dataclass(slots=True)
class RefinedRound(Round):
    gain_db: float | None = None
    refinement: Refinement | None = None


class RefiningTracker(SharedTracker):
    def __init__(self, radio: Any, sigma_db: float | None, seed: int, **options: Any) -> None:
        self._refiner = Refiner(radio, sigma_db, options["floor_db"], seed)
        super().__init__(radio, sigma_db, seed, **options)
        self._counted = 0
        self._held: Round | None = None

    def step(self) -> dict[str, Round]:
        if self._held and self.stations[""].state is not State.PINNED and self._refiner.holds():
            return self._told(self._held, None)
        return super().step()

    def reselect(self) -> None:
        super().reselect()
        self._refiner.drop()

    def _report(self, causes: dict[str, Cause], audits: dict[str, Audit | None]) -> dict[str, Round]:
        """Each of the tracker's rounds ends here, whether a step, a search or an audit."""
        reports = super()._report(causes, audits)
        report = reports[""]
        if report.state is State.PINNED:
            return reports
        self._held = Round(
            report.state, report.beam, report.rx_beam, report.rss_db, report.link_up, 0, 0, report.reason
        )
        beams = (report.beam, report.rx_beam) if report.link_up else (None, None)
        return self._told(report, self._refiner.follow(*beams, searched=report.alignment is not None))

    def _told(self, report: Round, refinement: Refinement | None) -> dict[str, Round]:
        refiner = self._refiner
        plain = {name: getattr(report, name) for name in Round.__slots__}
        told = RefinedRound(**plain, gain_db=refiner.gain_db, refinement=refinement)
        told.probes, self._counted = report.probes + refiner.probes - self._counted, refiner.probes
        if refiner.active:
            told.rss_db = refiner.rss_db
        # A surface, or an array that needs calibrating, may have a link on no beam of its codebook.
        if refiner.active and not report.link_up:
            told.state, told.link_up = State.TRACKING, True
            told.reason, told.fault = "on refined phases", None
            found = report.alignment if report.cause in (Cause.START, Cause.FORCED) else None
            told.alignment = found and replace(found, link_up=True, rss_db=told.rss_db, fault=None)
        elif not refiner.active and refiner.fault:
            told.reason += f"; not refined: {refiner.fault}"
        return {"": told}
