"""The tracker, in simulated time. Without the folder ../shared/data, the recorded passes are left out."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import passes
from benchmarks.table import Table
from controller.evaluation.truth import score
from controller.measurement.statistics import HIT_DB
from controller.tracking.tracker import SharedTracker, Tracker
from drivers import DeviceSpec, open_radio
from simulated_radio.driver import connect, parse
from simulated_radio.scene import Blockage, Scene, ScenePath

DATA = Path(__file__).parents[2] / "shared" / "data"
SEED = 101


def _split(sweeps_db: Any, numbers: Any, layout: str) -> list[passes.Pass]:
    return [passes.Pass(sweeps_db[numbers == n].astype(float), layout) for n in np.unique(numbers)]


def _recorded(name: str, layout: str, key: str = "rss_db") -> list[passes.Pass]:
    tables = np.load(DATA / "channels" / f"{name}.npz")
    return _split(tables[key], np.zeros(len(tables[key])) if name == "surface" else tables["seq"], layout)


def _vehicles(scenario: int) -> list[passes.Pass]:
    power, numbers = (
        np.load(next(DATA.glob(f"deepsense/scenario{scenario}_{n}*"))) for n in ("unit1", "seq")
    )
    return _split(10 * np.log10(power), numbers.ravel(), "ordered")


def _passes() -> Iterator[tuple[str, list[passes.Pass], float, float]]:
    """Yield a name, the passes, the least hits and the most probes a round."""
    if DATA.is_dir():
        yield "mMobile walks, measured", _recorded("mmobile", "ordered") * 8, 0.99, 3.7
        yield "DeepSense vehicles, measured", _vehicles(1) + _vehicles(6), 0.954, 4.2
        yield "city route, 16 x 16", _recorded("urban_route", "grid"), 0.904, 11
        yield "surface, 31 x 61, measured", _recorded("surface", "grid") * 4, 0.8, 14.2
        yield "NIST walks, 64 DFT beams", _recorded("nist_moving", "dft", "dft64"), 0.986, 4.3
        yield "NIST walks, 32 x 16 pairs", _recorded("nist_moving", "pairs", "pairs"), 0.98, 8.8
        yield "canyon lanes, 32 x 16 pairs", _recorded("canyon_lanes", "pairs", "pairs"), 0.98, 5.6
    rng = np.random.default_rng(SEED)
    for kind, probes in ("walk", 4.5), ("roadside", 4.5), ("multipath", 11), ("still", 2.7):
        yield f"simulated: {kind}", [passes.simulated(kind, rng) for _ in range(20)], 0.85, probes


def _hit(radio: Any, report: Any) -> bool:
    return (judged := score(radio, report)) is not None and judged.loss_db <= HIT_DB


def _trials(radio: Any, count: int, **options: Any) -> Iterator[Tracker]:
    for trial in range(count):
        radio.start_trial(trial)
        yield Tracker(radio, radio.sigma_db, trial, **options)


def _events(table: Table) -> None:
    scene = Scene(30, (ScenePath(blockages=(Blockage(10, 20, 30),)), ScenePath()))
    radio: Any = connect(replace(parse(DeviceSpec(f"sim,beams=256,seed={SEED}")), scene=scene))
    runs = [[(_hit(radio, t.step()), radio.advance(1))[0] for _ in range(22)] for t in _trials(radio, 150)]
    during, after = np.mean(runs, axis=0)[[12, 21]]
    table.add("hits in a 30 dB blockage's third round; in the second after", f"{during:.0%}; {after:.0%}")
    table.require(min(during, after) >= 0.95, "95%")
    with open_radio(f"sim,seed={SEED}") as radio:
        trials = _trials(radio, 300, policy="hba")
        true, audited = np.mean(
            [(_hit(radio, t.step()), (a := t.audit().audit) and a.hit) for t in trials], 0
        )
    table.add("hits of `hba`: true; by audits", f"{true:.0%}; {audited:.0%}")
    table.require(abs(true - audited) <= 0.02, "within 2 points")


def _costs(table: Table) -> None:
    for sigma_db in 0.5, 2:
        with open_radio(f"sim,stations=8,sigma={sigma_db},seed={SEED}") as radio:
            shared = SharedTracker(radio, sigma_db)
            probes = np.mean([shared.step()["0"].probes for _ in range(500)][1:])
        table.add(f"probes a round for 8 still stations, sigma {sigma_db} dB", f"{probes:.1f}")
        table.require(bool(probes <= 12), "12")
    for name, device in ("still", "sim,beams=256"), ("turning", "sim,scene=rotation"):
        radios: list[Any] = [connect(parse(DeviceSpec(f"{device},seed={seed}"))) for seed in range(25)]
        trackers, rounds_s = [Tracker(radio) for radio in radios], []
        for _ in range(100):
            started = time.process_time()
            for tracker in trackers:
                tracker.step()
            rounds_s.append((time.process_time() - started) / len(trackers))
            for radio in radios if name == "turning" else ():
                radio.advance(0.1)
        table.add(
            f"CPU for 100 {name} links at 10 rounds a second",
            f"{1_000 * np.mean(rounds_s[50:]):.0%} of a core",
        )


def tables() -> Iterator[Table]:
    table = Table(["Passes", "Hits", "Mean loss", "Probes a round"])
    for name, played, least_hits, most_probes in _passes():
        hits, loss_db, probes = passes.score(played, SEED)
        table.add(name, f"{hits:.1%}", f"{loss_db:.2f} dB", f"{probes:.1f}")
        table.require(hits >= least_hits and probes <= most_probes, f"{least_hits:.1%} at {most_probes}")
    yield table
    _events(table := Table(["Simulated", "Measured"]))
    _costs(table)
    yield table
