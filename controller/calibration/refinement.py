"""`refine`: from the codebook's best beam, or from nothing, to the best phase for every element."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import takewhile
from time import perf_counter
from types import SimpleNamespace
from typing import Any

import numpy as np

from controller.alignment.api import align
from controller.calibration.fit import Fit
from controller.calibration.patterns import best_pattern, expected_loss_db, next_patterns
from controller.calibration.reader import FIRST_PATTERNS, Budget, PatternReader, no_signal
from drivers.calibration import PhaseShifters, phase_arrays
from drivers.codebook import Codebook
from drivers.codebook.design import Design
from drivers.codebook.radiation import Complexes, Floats
from drivers.errors import InputError
from drivers.radio import Radio

_COMPARING = 6  # probes that are kept back to measure the answer against the beam
_MOST_AN_ELEMENT = 4.5, 11.0  # probes, without and with interference
_NULL_DOUBT = 0.8  # the power that errors may put into a null, against the weakest that was read
_WORTH_DB = 0.08  # a further probe for every element must be expected to gain about this much


@dataclass
class Refinement:
    """docs/calibration.md describes the fields."""

    phases_rad: Floats | None = None
    rx_phases_rad: Floats | None = None
    rss_db: float = math.nan
    gain_db: float | None = None
    beam: int | None = None
    rx_beam: int | None = None
    refined: bool = False
    probes: int = 0
    seconds: float = 0.0
    cut_short: str | None = None
    fault: str | None = None
    reason: str | None = None
    warning: str | None = None
    readings_db: list[float] = field(default_factory=list, repr=False)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a refinement. The array is on `result`, the best that was found until then."""

    def __init__(self, result: Refinement) -> None:
        self.result = result


class End:
    """One array that takes phases. It keeps its fits, and starts its next refinement from them."""

    def __init__(self, array: Any, sigma_db: float | None, budget: Budget, seed: int | None) -> None:
        self.array, self.reader = array, PatternReader(array, sigma_db, budget, interference=True)
        self.regular = bool(getattr(array, "spacing", None)) and not getattr(array, "uncalibrated", False)
        calibration = getattr(array, "calibration", None)
        self._offsets_rad = calibration.offsets_rad if calibration else np.zeros(1) if self.regular else None
        self._rng = np.random.default_rng(seed)
        self._fits: list[Fit] = []
        self._best_rad = np.zeros(self.reader.geometry.elements)

    def refine(
        self, result: Refinement, beam_rad: Floats | None, spare: float, floor_db: float | None
    ) -> Floats:
        """Leave the array on the better of the refined phases and the beam, and fill in `result`."""
        reader, fault, then_db, sigma_db = self.reader, None, {}, 0.0
        known = [*([] if beam_rad is None else [beam_rad]), *([self._best_rad] if self._fits else [])]
        lacking = max(FIRST_PATTERNS - len(reader.guards[0].cells) - len(known), 0)
        try:
            if result.cut_short != "interrupt":
                reader.read([*known, *self._random_rad(lacking)], spare)
                fault, then_db, sigma_db = reader.prove(spare), reader.strongest(), reader.sigma_db
                if fault is None and not self._explore(spare):
                    result.cut_short = reader.budget.limit
        except KeyboardInterrupt:
            result.cut_short = "interrupt"
        rival_rad = reader.phases_rad([*(then_db or reader.strongest())])[0] if beam_rad is None else beam_rad
        fault = fault or reader.drift(then_db, sigma_db)
        own_db, rival_db = self._compare(rival_rad)
        # A fit that has not settled may answer worse than a pattern that was read on the way.
        levels_db = np.nan_to_num([*reader.levels_db(0), math.nan], nan=-math.inf)
        if fault is None and levels_db.max() > max(own_db, rival_db) + 5 * reader.sigma_db:
            seen_rad = reader.phases_rad([reader.guards[0].cells[levels_db.argmax()]])[0]
            if (seen_db := self._compare(seen_rad)[1]) > max(own_db, rival_db):
                self._best_rad, own_db = seen_rad, seen_db
        if (fault := fault or reader.prove()) is None and result.cut_short != "interrupt":
            searched_only = len(reader.guards[0].cells) < FIRST_PATTERNS and math.isfinite(result.rss_db)
            if not (
                searched_only or reader.hears(self._best_rad if own_db > rival_db else rival_rad, floor_db)
            ):
                fault = no_signal("no phases lift the readings out of the noise")
        better = fault is None and own_db > rival_db
        self.array.select_phases(chosen_rad := reader.settable(self._best_rad if better else rival_rad))
        if math.isfinite(level_db := own_db if better else rival_db):
            result.rss_db = level_db
            if beam_rad is not None and math.isfinite(rival_db):
                result.gain_db = (result.gain_db or 0.0) + level_db - rival_db
        if fault is not None:
            (result.fault, result.reason), self._fits = fault, []
        result.refined, result.warning = result.refined or better, reader.warning
        result.readings_db += reader.levels_db(0)
        return chosen_rad

    def _explore(self, spare: float) -> bool:
        """Read and fit in rounds. Return whether that went on until more readings would gain little."""
        reader, fits, count = self.reader, self._fits, self.reader.geometry.elements
        # A round's fit costs the cube of the elements, so a larger array gets fewer rounds of fewer steps.
        usual, size = max(count, FIRST_PATTERNS), count * len(reader.guards) ** 2
        growth, steps = min(max(size**0.5 / 45, 1 / 7), 1 / 3), 4 if count <= 256 else 3
        for fit in fits:
            fit.loosen()
        while read := len(reader.guards[0].readings):
            logs = list(takewhile(lambda log: np.isfinite(log.levels_db).sum() > 2, reader.logs()))
            most = _MOST_AN_ELEMENT[len(logs) > 1] * usual
            batch = int(max(4, count / 8, min(read * growth, most - read)))
            if read > 2 * usual and not (logs and np.nanstd(logs[0].levels_db) > 1.1 * reader.sigma_db):
                return True
            patterns_rad = self._random_rad(batch)
            if logs:
                fresh = [Fit(reader.geometry, self._offsets_rad, self._rng, exact) for exact in (False, True)]
                fits[:] = [*fits, *fresh][: len(logs)]
                fits[0].update(logs[0], reader.sigma_db, batch, steps, 1 if count > 256 else 4)
                for fit, log in zip(fits[1:], logs[1:], strict=True):
                    fit.update(log, reader.sigma_db, batch, 2 * steps, 4)
                self._best_rad = np.angle(best := best_pattern(fits, reader.bits, self._rng))
                if read >= most or (left := _left_to_gain(fits, best, read / count, reader.bits)) < 1:
                    return True
                patterns_rad = np.angle(next_patterns(fits, best, batch // (1 + (left < 2)), reader.bits))
                reader.repeat(sorted({cell for fit in fits for cell in fit.suspects})[:batch], spare)
            if not reader.read(patterns_rad, spare) or reader.prove(spare, checks=False):
                break
        return reader.budget.allows(spare)

    def _compare(self, rival_rad: Floats) -> tuple[float, float]:
        """Return the levels of the best phases and of a rival, read in turn until one is clearly better."""
        reader = self.reader
        sigma_db = reader.sigma_db * len(reader.guards) ** 0.5
        readings_db: list[float] = []
        for probe in range(12):
            readings_db += reader.read([rival_rad if probe % 2 else self._best_rad])
            own_db, rival_db = reader.level_db(readings_db[::2]), reader.level_db(readings_db[1::2])
            # Two of each measure a gain, and it takes three to outvote a spike.
            least = 4 if own_db > rival_db > -math.inf and not reader.guards[0].readings.spikes else 6
            if probe + 1 >= least and not abs(own_db - rival_db) < 6 * sigma_db / math.sqrt(probe + 1):
                break
        return own_db if len(readings_db) > 1 else -math.inf, rival_db

    def _random_rad(self, count: int) -> Floats:
        return self._rng.uniform(0, 2 * np.pi, (count, len(self._best_rad)))


def _left_to_gain(fits: list[Fit], best: Complexes, each: float, bits: int) -> float:
    """Return what more probes should gain, over what they must be worth after `each` for every element."""
    signal, *others = fits
    for fit in others:
        # One more interferer passes for the floor until there are readings enough to fit it.
        null, hidden = fit.predict(best[None]), each < 4 * len(fit.gains) + 1.3
        if hidden or null.along + null.across > _NULL_DOUBT * fit.weakest**2:
            return math.inf
    # Coarse shifters lose so much in rounding that a little more hardly counts.
    worth_db = _WORTH_DB * max(each, 2) * len(signal.gains) - math.log10(np.sinc(1 / 2**bits))
    return math.inf if any(fit.misfits for fit in fits) else expected_loss_db(signal, bits) / worth_db


def refine(
    array: PhaseShifters | Radio,
    sigma_db: float | None = None,
    seed: int | None = 0,
    *,
    floor_db: float | None = None,
    max_probes: int | None = None,
    deadline_s: float | None = None,
    progress: Callable[[int], None] = lambda _probes: None,
) -> Refinement:
    """Set every element's phase for the present channel, and never end on less than the best known beam.

    The options are those of `align`, and `progress` is told of each probe. Ctrl-C raises `Interrupted`.
    """
    limits = ("sigma_db", sigma_db, 0), ("max_probes", max_probes, 1), ("deadline_s", deadline_s, 0)
    for name, value, least in limits:
        if value is not None and not least <= value < math.inf:
            raise InputError(f"{name} must be a finite number of at least {least} or None, not {value!r}")
    budget = Budget(max_probes or math.inf, math.inf if deadline_s is None else deadline_s, progress)
    ends = {name: End(each, sigma_db, budget, seed) for name, each in phase_arrays(array).items()}
    result, (radio, beam_phases) = Refinement(), _as_radio(array, ends)
    try:
        if radio is not None:
            found = align(radio, sigma_db=sigma_db, seed=seed, max_probes=max_probes, deadline_s=deadline_s)
            result.beam, result.rx_beam, result.rss_db = found.beam, found.rx_beam, found.rss_db
            budget.probes, result.gain_db = found.probes, None if math.isnan(found.rss_db) else 0.0
    except KeyboardInterrupt:
        result.cut_short = "interrupt"
    result.probes, result.seconds = budget.probes, perf_counter() - budget.started
    return refine_ends(ends, result, floor_db, beam_phases)


def refine_ends(
    ends: dict[str, End],
    result: Refinement,
    floor_db: float | None,
    beam_phases: Callable[[int], Floats] | None = None,
) -> Refinement:
    """Refine the ends in turn, from the beams that `result` names, and complete it."""
    budget = next(iter(ends.values())).reader.budget
    before, started = budget.probes, perf_counter()
    for place, (name, end) in enumerate(ends.items()):
        beam = result.rx_beam if name == "rx" else result.beam
        beam_rad = None if beam is None else np.asarray((beam_phases or end.array.beam_phases)(beam))
        later = 0 if place == len(ends) - 1 or math.isinf(budget.left) else budget.left / 2
        phases_rad = beam_rad if result.fault else end.refine(result, beam_rad, later + _COMPARING, floor_db)
        setattr(result, "rx_phases_rad" if name == "rx" else "phases_rad", phases_rad)
    result.probes += budget.probes - before
    result.seconds += perf_counter() - started
    if result.cut_short == "interrupt":
        raise Interrupted(result)
    return result


def _as_radio(array: Any, ends: dict[str, End]) -> tuple[Any, Callable[[int], Floats] | None]:
    """Return what to search for the best beam, if anything. On one end, the fit gets the readings too."""
    if getattr(array, "rx_codebook", None) is not None:
        return array, None
    codebook, beam_phases = getattr(array, "codebook", None), getattr(array, "beam_phases", None)
    end, geometry = ends["tx"], ends["tx"].reader.geometry
    if codebook is None or beam_phases is None:
        if not end.regular:
            return None, None
        design = Design.dft(geometry)
        codebook = design.codebook() if geometry.rows > 1 else Codebook.dft(geometry.columns)
        beam_phases = np.angle(design.weights().values).__getitem__

    def measure(beams: list[int]) -> list[float]:
        return end.reader.read([beam_phases(beams[0])])

    return SimpleNamespace(codebook=codebook, measure=measure, select=lambda _beam: None), beam_phases
