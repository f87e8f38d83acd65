"""The tracker, its audits and the pair search against their targets, in simulated time.

The recorded sets are read from ../shared/data, and docs/results.md credits them. Without that folder their
rows are left out. With no case named, the quick ones run; `all` takes a few minutes.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import passes
from controller import Tracker
from controller.cli.views.output import print_table
from controller.evaluation.tracking import TrackRecord, score_round
from controller.evaluation.trials import run_trials
from controller.measurement.statistics import HIT_DB
from drivers import Codebook, DeviceSpec, open_radio
from drivers.replay import Replay, ReplayRadio
from simulated_radio.driver import connect, parse
from simulated_radio.scene import Blockage, Scene, ScenePath

DATA = Path(__file__).parent.parent.parent / "shared" / "data"
MEASURED_SIGMA_DB = 0.5
SEEDS = range(101, 106)
ROUNDS_PER_S = 10

Row = tuple[str, str, str, bool]
"""The case, what was measured, the target, and whether it held."""


def replayed(sweeps_db: np.ndarray, seed: int) -> tuple[list[float], int]:
    """Run a new tracker over consecutive sweeps; return each round's loss, and the number of probes."""
    radio = ReplayRadio(Replay(Codebook.ordered(64), sweeps_db, sigma_db=MEASURED_SIGMA_DB, seed=seed))
    tracker = Tracker(radio, MEASURED_SIGMA_DB, seed)
    losses_db, probes = [], 0
    for _ in sweeps_db:
        report = tracker.step()
        losses_db.append(score_round(radio, report).loss_db)
        probes += report.probes
        radio.advance(0.1)
    return losses_db, probes


def vehicle_passes() -> Iterator[Row]:
    for scenario in (1, 6):
        tables = _vehicles(scenario)
        # Every n-th sweep makes passes that are n times as fast, and as much shorter.
        for every, limit_db in ((1, 0.45), (2, 0.6), (3, None)):
            runs = [
                replayed(table[::every], 1_000 * seed + number)
                for seed in SEEDS
                for number, table in enumerate(tables)
            ]
            losses_db = np.concatenate([losses for losses, _ in runs])
            probes = sum(probes for _, probes in runs) / len(losses_db)
            yield (
                f"vehicle passes, scenario {scenario}" + f", {every} times as fast" * (every > 1),
                f"{losses_db.mean():.2f} dB at {probes:.2f} probes a round",
                f"{limit_db} dB at 5" if limit_db else "",
                limit_db is None or (losses_db.mean() <= limit_db and probes <= 5),
            )


def _split(sweeps_db: np.ndarray, numbers: np.ndarray) -> list[np.ndarray]:
    return [sweeps_db[numbers == number].astype(float) for number in np.unique(numbers)]


def _recorded(name: str, key: str = "rss_db") -> list[np.ndarray]:
    tables = np.load(DATA / "channels" / f"{name}.npz")
    return _split(tables[key], np.zeros(len(tables[key])) if name == "surface" else tables["seq"])


def _vehicles(scenario: int) -> list[np.ndarray]:
    (power,) = DATA.glob(f"deepsense/scenario{scenario}_*pwr*.npy")
    (index,) = DATA.glob(f"deepsense/scenario{scenario}_seq_index*.npy")
    return _split(10 * np.log10(np.load(power)), np.load(index).ravel())


def _flattened(sweeps_db: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Weaken the signal by 4 dB against the floor, and let each beam's true level wander by 0.3 dB."""
    power = 10 ** (sweeps_db / 10)
    floor = np.percentile(power, 10, axis=1, keepdims=True)
    flat_db: np.ndarray = 10 * np.log10(floor + 0.4 * (power - floor)) + rng.normal(0, 0.3, power.shape)
    return flat_db


def recorded_passes() -> Iterator[Row]:
    vehicles, rng = _vehicles(1) + _vehicles(6), np.random.default_rng(0)
    for name, layout, tables, least_hits, most_probes in (
        ("mMobile walks", "ordered", _recorded("mmobile") * 8, 0.92, 5),
        ("DeepSense vehicles", "ordered", vehicles, 0.96, 4.5),
        ("the same backwards, twice as fast", "ordered", [table[::-2] for table in vehicles], 0.9, 4.5),
        ("the same flatter and noisier", "ordered", [_flattened(table, rng) for table in vehicles], 0.9, 4.5),
        ("city route, 16 x 16", "grid", _recorded("urban_route"), 0.92, 12),
        ("surface, 31 x 61", "grid", _recorded("surface") * 16, 0.85, 14),
        ("NIST walks, 64 DFT beams", "dft", _recorded("nist_moving", "dft64"), 0.99, 5.3),
        ("NIST walks, 32 x 16 pairs", "pairs", _recorded("nist_moving", "pairs"), 0.98, 9.3),
        ("canyon lanes, 32 x 16 pairs", "pairs", _recorded("canyon_lanes", "pairs"), 0.97, 7.1),
    ):
        found = passes.score([passes.Pass(table, layout, MEASURED_SIGMA_DB) for table in tables], SEEDS[0])
        held = found.hits >= least_hits and found.probes <= most_probes
        yield name, str(found), f"{least_hits:.0%} at {most_probes}", held


def simulated_passes(count: int = 20) -> Iterator[Row]:
    for kind in passes.KINDS:
        yield f"simulated: {kind}", str(passes.score(passes.simulated(kind, count, SEEDS[0]))), "", True


def measured_blockage() -> Iterator[Row]:
    recording = np.load(DATA / "blockage" / "sweeps.npz")
    back = []
    for seed in SEEDS:
        for number in np.unique(recording["seq"]):
            rows = recording["seq"] == number
            losses_db, _ = replayed(recording["rss_db"][rows], 1_000 * seed + int(number))
            blocked = recording["blocked"][rows]
            last_blocked = np.flatnonzero(blocked[:-2] & ~blocked[1:-1] & ~blocked[2:])
            back += [losses_db[row + 2] <= HIT_DB for row in last_blocked]
    rate = np.mean(back)
    yield (
        "measured blockage",
        f"{rate:.1%} of {len(back)} within 1 dB in the 2nd round after",
        "95%",
        rate >= 0.95,
    )


def simulated_blockage(trials: int = 500) -> Iterator[Row]:
    for loss_db, reflections in ((30, 1), (15, 1), (30, 3)):
        blocked = ScenePath(blockages=(Blockage(10, 20, loss_db),))
        scene = Scene(30, (blocked, *[ScenePath()] * reflections))
        radio = connect(replace(parse(DeviceSpec("sim,beams=256,seed=101")), scene=scene))
        hits = np.zeros((trials, 22))
        for trial in range(trials):
            radio.start_trial(trial)
            tracker = Tracker(radio, radio.sigma_db, trial)
            for count in range(22):
                hits[trial, count] = score_round(radio, tracker.step()).loss_db <= HIT_DB
                radio.advance(1)
        on_best, returned = hits[:, 12].mean(), hits[:, 21].mean()
        yield (
            f"{loss_db} dB blockage, 256 beams, {reflections + 1} paths",
            f"{on_best:.1%} of {trials} within 1 dB in the 3rd round, {returned:.1%} in the 2nd after it",
            "95%" if reflections == 1 else "",
            reflections > 1 or on_best >= 0.95,
        )


def static_channel(links: int = 100, rounds: int = 1_000) -> Iterator[Row]:
    for sigma_db in (2.0, None):
        searches = changes = probes = 0
        with open_radio("sim,sigma=2,seed=101") as radio:
            for trial in range(links):
                radio.start_trial(trial)
                tracker, record = Tracker(radio, sigma_db, trial), TrackRecord(radio)
                tracker.step()
                for _ in range(rounds):
                    record.add(0.0, tracker.step())
                summary = record.summary()
                searches += sum(summary.searches.values())
                changes += summary.beam_changes
                probes += summary.probes
        total = links * rounds
        yield (
            f"static, sigma 2 dB {'given' if sigma_db else 'learned'}",
            f"{searches} searches, {changes} beam changes in {total:,} rounds; {probes / total:.1f} probes",
            "under 1 search in 1,000",
            searches < total / 1_000,
        )


def audits(trials: int = 2_000) -> Iterator[Row]:
    for policy in ("auto", "hba"):
        true_hits = audited_hits = probes = 0
        with open_radio("sim,seed=101") as radio:
            for trial in range(trials):
                radio.start_trial(trial)
                tracker = Tracker(radio, radio.sigma_db, trial, policy=policy)
                true_hits += score_round(radio, tracker.step()).loss_db <= HIT_DB
                audit = tracker.audit().audit
                audited_hits += audit is not None and audit.hit
                probes += 0 if audit is None else audit.probes
        yield (
            f"audits of {policy}, 64 beams",
            f"{audited_hits / trials:.1%} audited, {true_hits / trials:.1%} true; {probes // trials} probes",
            "within 2 points",
            abs(audited_hits - true_hits) <= 0.02 * trials,
        )


def pairs() -> Iterator[Row]:
    for omni, paths, trials in ((True, 2, 2_000), (False, 2, 500), (False, 5, 500)):
        with open_radio(f"sim,beams=64,rx_beams=64,paths={paths},omni={omni},seed=101") as radio:
            outcomes = run_trials(radio, trials=trials)
        probes, hits = outcomes.mean_probes.value, outcomes.hit_rate.value
        yield (
            f"64 x 64 pairs, {paths} paths, {'with' if omni else 'no'} omni beams",
            f"{probes:.1f} probes, {hits:.1%} hits",
            "60, 93%" if omni else "",
            not omni or (probes <= 60 and hits >= 0.93),
        )


def core_share(links: int = 100, rounds: int = 100) -> Iterator[Row]:
    """`benchmarks.daemon fleet` measures still links with the daemon's own work as well."""
    for name, device in (("still", "sim,beams=256"), ("turning", "sim,scene=rotation")):
        with ExitStack() as stack:
            radios = [stack.enter_context(open_radio(f"{device},seed={seed}")) for seed in range(links)]
            trackers, cpu_s = [Tracker(radio, seed=seed) for seed, radio in enumerate(radios)], 0.0
            for count in range(rounds):
                started = time.process_time()
                for tracker in trackers:
                    tracker.step()
                cpu_s += (time.process_time() - started) * (count >= rounds / 2)  # once they have settled
                for radio in radios:
                    getattr(radio, "advance", float)(1 / ROUNDS_PER_S)
        share = cpu_s / (rounds / 2 / ROUNDS_PER_S)
        yield f"{links} {name} links, 10 rounds a second", f"{share:.0%} of a core", "40%", share <= 0.4


def main() -> int:
    on_data = [recorded_passes, vehicle_passes, measured_blockage]
    others = [simulated_passes, simulated_blockage, static_channel, audits, pairs, core_share]
    cases: dict[str, Callable[[], Iterator[Row]]] = {case.__name__: case for case in (*on_data, *others)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"all, or any of {', '.join(cases)}")
    names = parser.parse_args().cases or ["recorded_passes", "simulated_passes", "core_share"]
    if unknown := set(names) - {"all", *cases}:
        parser.error(f"no case {', '.join(sorted(unknown))}; see --help")
    chosen = [case for name, case in cases.items() if {name, "all"} & set(names)]
    rows = [row for case in chosen if DATA.is_dir() or case not in on_data for row in case()]
    table = [(case, found, target, "" if held else "MISSED") for case, found, target, held in rows]
    print_table([("case", "measured", "target", ""), *table])
    return 0 if all(held for *_, held in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
